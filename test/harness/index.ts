import { inject, onTestFinished } from "vitest";
import type { ServerAddresses } from "../servers/index.ts";
import { type TransportKind, World } from "./world.ts";

export * from "./command.ts";
export * from "./databases.ts";
export * from "./kafka.ts";
export * from "./repeats.ts";
export * from "./wait-for.ts";
export * from "./world.ts";

/** A world for the running test, on the shared servers unless others are named. */
export async function newWorld(transport: TransportKind, servers: Partial<ServerAddresses> = {}): Promise<World> {
  const world = await World.create({ ...inject("servers"), ...servers }, transport);
  onTestFinished(() => world.dispose());
  return world;
}

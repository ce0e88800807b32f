import type { ProvidedContext } from "vitest";
import type { TestProject } from "vitest/node";
import { provideServers, type ServerAddresses } from "./servers/index.ts";

declare module "vitest" {
  interface ProvidedContext {
    servers: ServerAddresses;
  }
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const { kind, stop, ...addresses } = await provideServers();
  console.error(`Testing against ${kind}`);
  project.provide("servers", addresses satisfies ProvidedContext["servers"]);
  return stop;
}

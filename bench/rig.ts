import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Document } from "mongodb";
import { type TransportKind, World } from "../test/harness/world.ts";
import type { ServerAddresses } from "../test/servers/index.ts";

export const COLLECTION = "documents";

/** What all scenarios share. */
export interface Rig {
  servers: ServerAddresses;
  /** The entry file of the installed command. */
  command: string;
  scratch: string;
  runs: number;
  /** Multiplies every document count, for a quick trial. */
  scale: number;
}

/** Installs the package as a user would, and returns its command. */
export function install(scratch: string): string {
  const npm = (cwd: string, ...args: string[]): string =>
    execFileSync("npm", [...args, "--ignore-scripts", "--silent"], { cwd, encoding: "utf8" });
  const tarball = npm(fileURLToPath(new URL("..", import.meta.url)), "pack", "--pack-destination", scratch).trim();
  const prefix = join(scratch, "installed");
  mkdirSync(prefix);
  npm(prefix, "install", "--prefix", prefix, "--prefer-offline", join(scratch, tarball));
  return join(prefix, "node_modules/mongo2yb/dist/main.js");
}

/** A filled source database, which many runs read. */
export class Workload {
  private constructor(
    readonly rig: Rig,
    readonly source: World,
    readonly count: number,
  ) {}

  static async use<T>(
    rig: Rig,
    documents: number,
    make: (index: number) => Document,
    work: (workload: Workload) => Promise<T>,
  ): Promise<T> {
    const count = Math.max(1, Math.round(documents * rig.scale));
    const source = await World.create(rig.servers, "direct");
    try {
      await source.fill(COLLECTION, count, make);
      // So that no run pays for writing the workload to disk.
      await source.mongo.db("admin").command({ fsync: 1 });
      return await work(new Workload(rig, source, count));
    } finally {
      await source.dispose();
    }
  }

  /** Gives `work` a new job and an empty target, on a server with nothing left to write out. */
  async afresh<T>(transport: TransportKind, work: (world: World) => Promise<T>): Promise<T> {
    const world = await World.create(this.rig.servers, transport);
    world.from = this.source.from;
    try {
      await world.sql("CHECKPOINT");
      return await work(world);
    } finally {
      await world.dispose();
    }
  }
}

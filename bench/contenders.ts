import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import type { TransportKind, World } from "../test/harness/world.ts";
import { type Figures, measure } from "./measure.ts";
import { COLLECTION, type Workload } from "./rig.ts";

/** One timed and checked run. */
export type Contender = () => Promise<Figures>;

const DIGEST = `SELECT count(*), sum(hashtextextended(id || doc::text, 0)) FROM ${COLLECTION}`;
const ONE_WORKER = ["--workers", "1"];
const PSQL = ["psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1"];

/** The ways to load one workload. A first migration is verified, and every JSONB result must then equal it. */
export class Contenders {
  private constructor(
    readonly workload: Workload,
    private readonly digest: unknown,
    private readonly files: string[],
  ) {}

  static prepare(workload: Workload): Promise<Contenders> {
    return workload.afresh("kafka", async (world) => {
      for (const command of ["migrate", "verify"]) await world.succeed(command, [], { command: workload.rig.command });
      assert.equal(await world.count(COLLECTION), workload.count);
      const half = Math.ceil(workload.count / 2);
      const files = [0, half].map((offset) => {
        const file = join(workload.rig.scratch, `floor-${offset === 0 ? "first" : "second"}.bin`);
        const rows = `SELECT id, doc FROM ${COLLECTION} ORDER BY id OFFSET ${offset} LIMIT ${half}`;
        execFileSync("psql", [
          ...PSQL.slice(1),
          world.to,
          "--command",
          `\\copy (${rows}) TO '${file}' (FORMAT binary)`,
        ]);
        return file;
      });
      return new Contenders(workload, await world.sql(DIGEST), files);
    });
  }

  /** The database alone: two sessions copy finished rows from files, with the same key collation and compression. */
  readonly floor: Contender = () =>
    this.checked("direct", async (world) => {
      await world.sql(`CREATE TABLE ${COLLECTION} (id text COLLATE "C" PRIMARY KEY, doc jsonb COMPRESSION lz4)`);
      const copy = (file: string): string =>
        `${PSQL.join(" ")} "$0" --command "\\copy ${COLLECTION} FROM '${file}' (FORMAT binary)"`;
      return measure(["sh", "-c", `${this.files.map(copy).join(" & ")}; wait`, world.to]);
    });

  migrate(transport: TransportKind, extra: string[] = [], target?: (url: string) => string): Contender {
    return () =>
      this.checked(transport, (world) =>
        this.time(world, "migrate", [...extra, "--to", target?.(world.to) ?? world.to]),
      );
  }

  /** Columns have no digest to match, so `verify` checks them. */
  migrateInto(mode: "FLAT" | "RELATIONAL"): Contender {
    return () =>
      this.workload.afresh("kafka", async (world) => {
        const figures = await this.time(world, "migrate", ["--set", `mapping.mode=${mode}`, ...ONE_WORKER]);
        await this.time(world, "verify");
        return figures;
      });
  }

  /** Two commands on one job, timed apart. The first contender runs both, and must come before the second. */
  inTurn(first: string, second: string): [Contender, Contender] {
    let later: Figures;
    const both: Contender = () =>
      this.checked("kafka", async (world) => {
        const figures = await this.time(world, first, ONE_WORKER);
        await world.sql("CHECKPOINT");
        later = await this.time(world, second, ONE_WORKER);
        return figures;
      });
    return [both, async () => later];
  }

  private time(world: World, command: string, extra: string[] = []): Promise<Figures> {
    return measure([process.execPath, this.workload.rig.command, command, ...world.args, ...extra]);
  }

  private checked(transport: TransportKind, run: (world: World) => Promise<Figures>): Promise<Figures> {
    return this.workload.afresh(transport, async (world) => {
      const figures = await run(world);
      assert.deepEqual(await world.sql(DIGEST), this.digest, "the rows differ from those of the verified migration");
      return figures;
    });
  }
}

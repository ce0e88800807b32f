import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Db } from "mongodb";
import { canonicalExport } from "../test/data/canonical-export.ts";
import { writeFiles } from "../test/data/folder.ts";
import { order } from "../test/data/workloads.ts";
import type { World } from "../test/harness/world.ts";
import { type Contender, Contenders } from "./contenders.ts";
import { measure } from "./measure.ts";
import { MEMORY_MB } from "./memory.ts";
import { judge, race, ratio } from "./race.ts";
import { COLLECTION, type Rig, Workload } from "./rig.ts";

const ORDERS = 2_000_000;
const BARE_INSERTS = fileURLToPath(new URL("./bare-inserts.ts", import.meta.url));

const FORMS = {
  bson: (document: Buffer): Buffer => document,
  // Relaxed, as mongoexport writes by default.
  json: (document: Buffer): Buffer =>
    Buffer.from(
      `${canonicalExport(document)}\n`
        .replace(
          /\{"\$date":\{"\$numberLong":"(\d+)"\}\}/g,
          (_, ms) => `{"$date":"${new Date(Number(ms)).toISOString()}"}`,
        )
        .replace(/\{"\$number(?:Int|Long|Double)":"([^"]*)"\}/g, "$1"),
    ),
};

/** Returns the file's path. */
async function save({ rig, source }: Workload, form: keyof typeof FORMS): Promise<string> {
  const file = join(writeFiles(join(rig.scratch, source.name), {}), `${COLLECTION}.${form}`);
  const cursor = source.db.collection(COLLECTION).find<Buffer>({}, { raw: true });
  while (await cursor.hasNext()) appendFileSync(file, Buffer.concat(cursor.readBufferedDocuments().map(FORMS[form])));
  return file;
}

export function files(rig: Rig): Promise<void> {
  return Workload.use(rig, ORDERS, order, async (workload) => {
    const ours = await Contenders.prepare(workload);
    const times = await race(`${workload.count.toLocaleString("en")} orders from files, no Kafka`, rig.runs, {
      server: ours.migrate("direct"),
      dump: ours.migrate("direct", ["--from", await save(workload, "bson")]),
      export: ours.migrate("direct", ["--from", await save(workload, "json")]),
    });
    judge("A dump against the server", ratio(times.dump, times.server), "at most", 1);
    judge("An export against the server", ratio(times.export, times.server), "at most", 1.5);
    judge("Peak MB", Math.max(times.dump.peakMb, times.export.peakMb), "at most", MEMORY_MB);
  });
}

async function hashOf(db: Db): Promise<string> {
  return (await db.command({ dbHash: 1, collections: [COLLECTION] })).collections[COLLECTION];
}

export function mongodb(rig: Rig): Promise<void> {
  return Workload.use(rig, ORDERS, order, async (workload) => {
    const [dump, hash] = [await save(workload, "bson"), await hashOf(workload.source.db)];
    const contender =
      (argsOf: (world: World) => string[]): Contender =>
      () =>
        workload.afresh("direct", async (world) => {
          const to = world.targetMongo();
          await world.mongo.db("admin").command({ fsync: 1 });
          const figures = await measure([process.execPath, ...argsOf(world)]);
          assert.equal(await hashOf(to), hash, "the documents differ from the source's");
          return figures;
        });
    const times = await race(`${workload.count.toLocaleString("en")} orders into MongoDB, no Kafka`, rig.runs, {
      "bare inserts": contender(({ to }) => ["--import", "tsx", BARE_INSERTS, dump, to, COLLECTION]),
      "from a dump": contender(({ args }) => [rig.command, "migrate", ...args, "--from", dump]),
      "from the server": contender(({ args }) => [rig.command, "migrate", ...args]),
    });
    judge("Times the bare inserts", ratio(times["from a dump"], times["bare inserts"]), "at most", 2.5);
    judge("Peak MB", Math.max(times["from a dump"].peakMb, times["from the server"].peakMb), "at most", MEMORY_MB);
  });
}

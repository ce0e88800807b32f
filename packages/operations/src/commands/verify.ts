import type { VerifyOptions, VerifyResult } from "@mongo2yb/common/api";
import { plural } from "@mongo2yb/common/runtime";
import { jobName, Settings } from "@mongo2yb/common/settings";
import { hasDocuments, replacedCollections } from "@mongo2yb/extractor";
import { refuseEnded, sinceCutover } from "@mongo2yb/loader";
import type { RepairScope } from "@mongo2yb/verifier";
import { compare, uncopiedVerdicts } from "../comparing/comparison.ts";
import { adviceAfterRepair, isClean, lossOf, repairAdvice, sumOf } from "../comparing/differences.ts";
import { inspect, openSides, type Sides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";

export async function runVerify(asked: Invocation<VerifyOptions>): Promise<VerifyResult> {
  const call = await withWholeDatabaseJob(asked);
  const { job, options, context } = call;
  const { sample } = options;
  const sides = await openSides(call, options.repair === true);
  const { open, isWanted } = sides;
  const {
    load,
    target: { savedRows },
  } = open;

  if (options.repair) refuseEnded(load);
  const repair = options.repair ? await confirmRepair(call, sides) : undefined;
  const savedBefore = repair ? await savedRows.count(job) : 0;
  const { verdicts, comparisons } = await compare(call, sides, { sample, repair });
  const saved = repair ? (await savedRows.count(job)) - savedBefore : 0;
  if (saved > 0) context.log("info", `Kept a copy of ${plural(saved, "row")} in ${savedRows.table}`);
  // A sample that repaired nothing should not cost a count of the whole table.
  const recounted = sides.collections.filter((_, index) => !sample || verdicts[index]?.repaired !== 0);
  if (repair) await open.settle(recounted, sides.collections, context);

  const inspection = await inspect(sides, comparisons, context);
  verdicts.push(...(await uncopiedVerdicts(call, sides, inspection)));
  const { caveats } = await open.assess(inspection);
  return {
    job,
    ok: isClean(verdicts),
    sampled: sample !== undefined,
    collections: verdicts,
    caveats: caveats.filter(({ namespace }) => isWanted(namespace.slice(load.source.database.length + 1))),
    advice:
      (repair ? adviceAfterRepair(verdicts, sides.source.kind) : repairAdvice(verdicts, open, sample !== undefined)) ??
      null,
    savedRows: saved > 0 ? { table: savedRows.table, rows: saved } : null,
  };
}

/** One `--collection` is part of the default job name. If there is no such job, it picks from the database's. */
async function withWholeDatabaseJob(call: Invocation<VerifyOptions>): Promise<Invocation<VerifyOptions>> {
  const { "mongo.collection": _, ...rest } = call.settings.given;
  const job = jobName(new Settings(rest));
  if (job === call.job) return call;
  const { state } = await call.connections.target();
  const isThere = async (name: string): Promise<boolean> => (await state.listLoads(name)).length > 0;
  if ((await isThere(call.job)) || !(await isThere(job))) return call;
  return { ...call, job, connections: call.connections.forJob(job) };
}

/** Asks before a repair destroys what the source cannot give back. */
async function confirmRepair(call: Invocation<VerifyOptions>, sides: Sides): Promise<RepairScope> {
  const { target, load } = sides.open;
  const copies = `It keeps a copy of each in ${target.savedRows.table}.`;
  const emptied = await tablesLeftWithoutCollection(call, sides);
  if (emptied.length > 0) await call.confirm(`--repair would empty ${emptied.join("; and ")}. ${copies}`);
  if (!(load.cutover || sides.source.kind === "events") || call.options.yes) return "all";
  const { verdicts } = await compare(call, sides);
  const [extra, different] = [sumOf(verdicts, "extra"), sumOf(verdicts, "different")];
  if (!load.cutover) {
    if (extra > 0)
      await call.confirm(
        `--repair would delete ${plural(extra, "row")} that the files do not have, which is wrong if you have removed files that were loaded. ${copies}`,
      );
    return "all";
  }
  // The application may write between this look and the repair.
  if (extra + different === 0) return "missing";
  await call.confirm(`${sinceCutover(load.cutover)}, and --repair would ${lossOf(extra, different)}. ${copies}`);
  return "all";
}

async function tablesLeftWithoutCollection({ context }: Invocation, sides: Sides): Promise<string[]> {
  const { open, source, catalog, known, collections } = sides;
  const { target, load, settings } = open;
  if (load.deletes === "ignore") return [];
  const replaced = replacedCollections(known, catalog);
  const emptied: string[] = [];
  for (const collection of collections) {
    const { plan } = collection;
    const entry = catalog.find(({ name }) => name === plan.name);
    // An application that is still running makes a dropped collection again, empty, with its first index.
    const mayBeNew = replaced.includes(plan.namespace) || !known.uuids[plan.namespace];
    if (entry && (!mayBeNew || (await hasDocuments(source, entry, settings, context)))) continue;
    const rows = await target.countDocuments(load, collection, context);
    if (rows > 0)
      emptied.push(
        `${target.tablesOf(collection)[0]} of its ${plural(rows, "row")}, as the collection ${plan.namespace} is gone`,
      );
  }
  return emptied;
}

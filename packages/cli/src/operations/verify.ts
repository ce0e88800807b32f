import { jobName, Settings } from "@mongo2yb/common/settings";
import { hasDocuments, replacedCollections } from "@mongo2yb/extractor";
import {
  assessLoad,
  correctWritten,
  countOwnRows,
  countSavedRows,
  displayName,
  type Inspection,
  listLoads,
  moveSequences,
  savedRowsTable,
} from "@mongo2yb/loader";
import type { RepairScope } from "@mongo2yb/verifier";
import type { CollectionVerdict, VerifyOptions, VerifyResult } from "../library/types.ts";
import { plural } from "../terminal/text.ts";
import { sumOf } from "../terminal/verdict-summary.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { compare, inspect, openSides, type Sides } from "./comparison.ts";
import { isClean, lossOf, repairAdvice, sinceCutover } from "./differences.ts";

export async function runVerify(asked: Invocation<VerifyOptions>): Promise<VerifyResult> {
  const call = await withWholeDatabaseJob(asked);
  const { job, options, context } = call;
  const { sample } = options;
  const sides = await openSides(call, options.repair === true);
  const { stored, settings, isWanted } = sides;
  const { books, load } = stored;

  const repair = options.repair ? await confirmRepair(call, sides) : undefined;
  const savedBefore = repair ? await countSavedRows(books, job) : 0;
  const { verdicts, comparisons } = await compare(call, sides, { sample, repair });
  const saved = repair ? (await countSavedRows(books, job)) - savedBefore : 0;
  if (saved > 0) context.log("info", `Kept a copy of ${plural(saved, "row")} in ${savedRowsTable(books)}`);
  if (repair) await settleRepair(call, sides, verdicts);

  const inspection = await inspect(sides, comparisons, context);
  verdicts.push(...(await uncopiedVerdicts(call, sides, inspection)));
  const { caveats } = await assessLoad(books, load, settings, { inspection });
  return {
    job,
    ok: isClean(verdicts),
    sampled: sample !== undefined,
    collections: verdicts,
    caveats: caveats.filter(({ namespace }) => isWanted(namespace.slice(load.source.database.length + 1))),
    advice: (repair ? undefined : repairAdvice(verdicts, stored, sample !== undefined)) ?? null,
    savedRows: saved > 0 ? { table: savedRowsTable(books), rows: saved } : null,
  };
}

/** One `--collection` is part of the default job name. If there is no such job, it picks from the database's. */
async function withWholeDatabaseJob(call: Invocation<VerifyOptions>): Promise<Invocation<VerifyOptions>> {
  const { "mongo.collection": _, ...rest } = call.settings.given;
  const job = jobName(new Settings(rest));
  if (job === call.job) return call;
  const books = await call.connections.books();
  const isThere = async (name: string): Promise<boolean> => (await listLoads(books, name)).length > 0;
  if ((await isThere(call.job)) || !(await isThere(job))) return call;
  return { ...call, job, connections: call.connections.forJob(job) };
}

/** Asks before a repair destroys what the source cannot give back. */
async function confirmRepair(call: Invocation<VerifyOptions>, sides: Sides): Promise<RepairScope> {
  const { books, load } = sides.stored;
  const copies = `It keeps a copy of each in ${savedRowsTable(books)}.`;
  const emptied = await tablesLeftWithoutCollection(call, sides);
  if (emptied.length > 0) await call.confirm(`--repair would empty ${emptied.join("; and ")}. ${copies}`);
  if (!load.cutover || call.options.yes) return "all";
  const { verdicts } = await compare(call, sides);
  const [extra, different] = [sumOf(verdicts, "extra"), sumOf(verdicts, "different")];
  // The application may write between this look and the repair.
  if (extra + different === 0) return "missing";
  await call.confirm(`${sinceCutover(load.cutover.at)}, and --repair would ${lossOf(extra, different)}. ${copies}`);
  return "all";
}

async function tablesLeftWithoutCollection({ context }: Invocation, sides: Sides): Promise<string[]> {
  const { stored, source, catalog, known, settings, collections } = sides;
  if (stored.load.deletes === "ignore") return [];
  const replaced = replacedCollections(known, catalog);
  const emptied: string[] = [];
  for (const collection of collections) {
    const { plan, layout } = collection;
    const entry = catalog.find(({ name }) => name === plan.name);
    // An application that is still running makes a dropped collection again, empty, with its first index.
    const mayBeNew = replaced.includes(plan.namespace) || !known.uuids[plan.namespace];
    if (entry && (!mayBeNew || (await hasDocuments(source, entry, settings, context)))) continue;
    const rows = await countOwnRows(stored.books, stored.load, collection, context);
    if (rows > 0)
      emptied.push(
        `${displayName(layout.tables[0])} of its ${plural(rows, "row")}, as the collection ${plan.namespace} is gone`,
      );
  }
  return emptied;
}

/** Rows that someone else removed or added were never counted, and those that were added may be past a sequence. */
async function settleRepair(
  { options, context }: Invocation<VerifyOptions>,
  sides: Sides,
  verdicts: CollectionVerdict[],
): Promise<void> {
  const { books, load } = sides.stored;
  for (const [index, collection] of sides.collections.entries()) {
    if (options.sample && verdicts[index]?.repaired === 0) continue;
    await correctWritten(books, load, collection, context);
  }
  await moveSequences(
    books,
    sides.collections.filter(({ finished }) => finished),
    context,
  );
}

/** Collections that match the job, hold documents, and have no table, because they were created later. */
export async function uncopiedVerdicts(
  { context }: Invocation,
  { stored, source, isWanted }: Sides,
  inspection: Inspection,
): Promise<CollectionVerdict[]> {
  const verdicts: CollectionVerdict[] = [];
  for (const { name, kind, hasUncopied } of inspection.collections) {
    // A followed job can never have a time series, so there it is only a caveat.
    if (!hasUncopied || !isWanted(name) || (stored.load.followed && kind !== "collection")) continue;
    const missing = Math.max(1, await source.ask(context, (db) => db.collection(name).estimatedDocumentCount()));
    const none = { extra: 0, different: 0, deadLetters: 0, dropped: 0, changing: 0, repaired: 0 };
    verdicts.push({
      namespace: `${source.database}.${name}`,
      table: null,
      compared: missing,
      missing,
      ...none,
      examples: [],
    });
  }
  return verdicts;
}

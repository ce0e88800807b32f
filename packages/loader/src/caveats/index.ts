// One list for every command, worked out from the load's bookkeeping and from what the catalog says now.
import { emptyFilterWarning, type SourceCollection, type SourceIdentity } from "@mongo2yb/common/job";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { notedPaths, readCheckpoints, type Tally, tallyOf } from "../books/checkpoints.ts";
import { type Inspection, readInspection } from "../books/inspections.ts";
import { type Epoch, type Finished, type Load, type LoadedCollection, readCollections } from "../books/loads.ts";
import { findOthersByName } from "../ownership/owners.ts";
import { readIndexes } from "../schema/read-indexes.ts";
import { moveSequence, readFedColumns, selectIfBehind } from "../schema/sequences.ts";
import { displayName, type Engine, quoteName } from "../target/sql.ts";
import { CAVEAT_KINDS, type Caveat } from "./caveat.ts";
import { indexedOf, indexNotes, skippedOf } from "./indexes.ts";
import { presentNotes, valueCaveats } from "./values.ts";

export { type Caveat, isUnsafe } from "./caveat.ts";

const LONGEST_VALIDATOR = 300;

export interface Evidence {
  source: SourceIdentity;
  /** With what the job and the load remember. */
  settings: Settings;
  collections: LoadedCollection[];
  inspection: Inspection;
  /** By topic. */
  tallies: Map<string, Tally>;
  /** Missing before the first load. */
  load?: Epoch | undefined;
}

export interface Assessment {
  caveats: Caveat[];
  /** The indexes that are not built, or not wholly, by namespace. */
  skippedIndexes: Map<string, Finished["skipped"]>;
}

/** For a stored load. Without an `inspection`, it goes by the last one that was kept, or else by the `fallback`. */
export async function assessLoad(
  books: Books,
  load: Load,
  settings: Settings,
  { inspection, fallback }: { inspection?: Inspection; fallback?: Inspection },
): Promise<Assessment> {
  const collections = await readCollections(books, load);
  const checkpoints = await readCheckpoints(books, load);
  return assess(books, books.target.engine, {
    source: load.source,
    settings: settings.withRemembered(load.sourceSettings),
    collections,
    inspection: inspection ?? (await readInspection(books, load)) ?? fallback ?? { collections: [], comparisons: {} },
    tallies: new Map(collections.map(({ plan }) => [plan.topic, tallyOf(checkpoints, plan.topic)])),
    load,
  });
}

/** Without `books`, the tables are taken to be as we would make them. */
export async function assess(books: Books | undefined, engine: Engine, evidence: Evidence): Promise<Assessment> {
  const { collections, inspection, tallies } = evidence;
  const present = books
    ? await readIndexes(
        books.sql,
        collections.flatMap(({ layout }) => layout.tables),
      )
    : [];
  const assessment: Assessment = { caveats: [], skippedIndexes: new Map() };
  for (const collection of collections) {
    const { plan, layout, finished } = collection;
    const { namespace, topic } = plan;
    const settings = evidence.settings.forCollection(plan.name);
    const tally = tallies.get(topic) ?? {};
    const notes = presentNotes(tally, inspection.comparisons[topic]);
    const state = {
      present,
      failures: finished && (finished.failures ?? {}),
      misfits: Object.keys(notedPaths(notes, "misfit")),
      unforeseen: Object.keys(notedPaths(notes, "unforeseen")),
      withIndexes: settings.get("mapping.indexes"),
    };
    const ofIndexes = indexNotes(indexedOf(collection, inspection), state, engine);
    assessment.skippedIndexes.set(namespace, skippedOf(ofIndexes));
    const { validator } = inspection.collections.find(({ name }) => name === plan.name) ?? plan.profile;
    const others: [Caveat["kind"], string | undefined | false][] = [
      ["index", validator && `its validator is not enforced: ${validator.slice(0, LONGEST_VALIDATOR)}`],
      ["info", !tally.changes && emptyFilterWarning(plan, evidence.settings)],
      [
        "info",
        !!tally.replaced &&
          `${tally.replaced} rows from elsewhere were overwritten by key, as yugabyte.copyReplace allows`,
      ],
    ];
    assessment.caveats.push(
      ...valueCaveats(layout, notes, engine),
      ...ofIndexes.map(({ kind, index, reason, sql }) => ({
        kind,
        namespace,
        detail: `index ${index}: ${reason}`,
        sql,
      })),
      ...others.flatMap(([kind, detail]) => (detail ? [{ kind, namespace, detail, sql: null }] : [])),
    );
  }
  const unplanned = inspection.collections.filter(({ name }) => !collections.some(({ plan }) => plan.name === name));
  for (const found of unplanned) assessment.caveats.push(await unplannedCaveat(books, found, evidence));
  if (books) assessment.caveats.push(...(await sequenceCaveats(books, collections)));
  const rank = ({ kind }: Caveat): number => CAVEAT_KINDS.indexOf(kind);
  assessment.caveats.sort(
    (a, b) => rank(a) - rank(b) || Number(a.namespace > b.namespace) - Number(a.namespace < b.namespace),
  );
  return assessment;
}

async function unplannedCaveat(
  books: Books | undefined,
  found: SourceCollection,
  { source, load }: Evidence,
): Promise<Caveat> {
  const { name, kind, hasUncopied } = found;
  const namespace = `${source.database}.${name}`;
  const info = (detail: string): Caveat => ({ kind: "info", namespace, detail, sql: null });
  if (kind === "view") return info("it is a view, and is not copied; write it in SQL, or name it with --collection");
  if (!hasUncopied) {
    return info(`it is empty and has no table${kind === "collection" ? " yet; `mongo2yb cutover` makes one" : ""}`);
  }
  const copies = books && kind === "timeseries" ? await findOthersByName(books, [name], load) : [];
  const copy = copies.find(({ collection }) => collection.plan.namespace === namespace && collection.finished);
  if (copy) {
    return info(`it is copied by the job "${copy.load.job}", which needs a --catch-up and a cutover of its own`);
  }
  const detail =
    kind === "timeseries"
      ? "this time series is NOT copied: it came after the job was planned, and cannot be followed; give it a job of its own"
      : "it is NOT copied: it came after the job was planned; `mongo2yb migrate --catch-up` adds it";
  return { kind: "not-copied", namespace, detail, sql: null };
}

/** Until a sequence is past the copied values, new rows would repeat them. Finishing moves those that it can. */
async function sequenceCaveats(books: Books, collections: LoadedCollection[]): Promise<Caveat[]> {
  const caveats: Caveat[] = [];
  const finished = collections.filter((collection) => collection.finished);
  // A follower reports after it was told to stop.
  const context = { ...books.context, signal: new AbortController().signal };
  for (const fed of await readFedColumns(
    books.sql,
    finished.flatMap(({ layout }) => layout.tables),
  )) {
    const { table, column, sequence, mayRead, mayMove } = fed;
    const { namespace } = (finished.find(({ layout }) => layout.tables.includes(table)) as LoadedCollection).plan;
    if (mayRead && (await books.target.runLong(`SELECT 1 ${selectIfBehind(fed)}`, context)).length === 0) continue;
    const state = mayRead ? "is not past" : "cannot be read by this user, and may not be past";
    const detail = `the sequence ${sequence} ${state} the copied values of ${displayName(table)}.${column}, so new rows would repeat them`;
    const [role] = (await books.sql.query<{ name: string }>("SELECT current_user AS name")).rows;
    const grant =
      mayRead && mayMove ? "" : `GRANT SELECT, UPDATE ON SEQUENCE ${sequence} TO ${quoteName(role?.name ?? "")}; `;
    caveats.push({ kind: "unique", namespace, detail, sql: grant + moveSequence(fed) });
  }
  return caveats;
}

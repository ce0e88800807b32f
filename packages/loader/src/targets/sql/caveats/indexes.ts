import type { IndexProfile, PathProfile } from "@mongo2yb/common/job";
import { type Engine, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { occurrences } from "@mongo2yb/common/profile";
import { definitionsOf } from "../expressions/functions.ts";
import { finishingSteps } from "../finishing/steps.ts";
import { type ExistingIndex, normalized } from "../indexes/catalog.ts";
import { enforces, isDefinedAs, serves } from "../indexes/match.ts";
import { createIndex, type SqlIndex } from "../indexes/sql-index.ts";
import { type Indexed, overlooksDifferences, type Translation, translateIndexes } from "../indexes/translate.ts";
import { snakeCase } from "../mapping/column-names.ts";
import { profileAt } from "../schema/families.ts";

/** How the tables fall short of one index. */
export interface IndexNote {
  kind: "unique" | "index";
  index: string;
  reason: string;
  sql: string | null;
  /** The index is there, and falls short only for some values. */
  isBuilt?: true;
}

export interface IndexState {
  present: ExistingIndex[];
  /** Undefined until the load is finished: what it is going to build then counts as built. */
  failures: Record<string, string> | undefined;
  /** The paths at which some values are in `_extra`. */
  misfits: string[];
  /** The fields that are in `_extra` for lack of a column. */
  unforeseen: string[];
  /** The names of the unique indexes whose keys meet an array in some row. */
  multikey: string[];
  withIndexes: boolean;
}

export const INDEXES_OFF = "mapping.indexes is false";
const LACKING = "the table lacks it, and `mongo2yb cutover` builds it";
export function skippedOf(notes: IndexNote[]): { index: string; reason: string }[] {
  return notes.filter(({ isBuilt }) => !isBuilt).map(({ index, reason }) => ({ index, reason }));
}

export function indexNotes(indexed: Indexed, state: IndexState, engine: Engine): IndexNote[] {
  const ofIndexes = translateIndexes(indexed, engine).flatMap((translation) => {
    const { name, expireAfterSeconds } = translation.source;
    const note = shortfallOf(translation, indexed, state);
    if (expireAfterSeconds === undefined) return note ? [{ ...note, index: name }] : [];
    const reason = note
      ? `${note.reason}; nor do rows expire, as its TTL asks`
      : "built without its TTL, because rows do not expire in SQL; --todo gives a function to schedule";
    return [{ kind: "index" as const, sql: null, ...note, index: name, reason }];
  });
  const ofKeys = finishingSteps(indexed, engine).flatMap(({ kind, name, sql }): IndexNote[] => {
    const failure = kind === "foreignKey" ? state.failures?.[name] : undefined;
    return failure ? [{ kind: "index", index: name, reason: `this foreign key is not built: ${failure}`, sql }] : [];
  });
  return [...ofKeys, ...ofIndexes];
}

function shortfallOf(
  translation: Translation,
  indexed: Indexed,
  state: IndexState,
): Omit<IndexNote, "index"> | undefined {
  const { source, index, whyNotUnique, shortfall, forUnusual } = translation;
  const whyNotBuilt = translation.whyNotBuilt ?? (state.withIndexes ? undefined : INDEXES_OFF);
  const isComing = !whyNotBuilt && !state.failures;
  const isBuilt = isComing || state.present.some((existing) => index && serves(existing, index));
  const failure = (index && state.failures?.[index.name]) ?? LACKING;
  if (!source.unique) {
    if (isBuilt)
      return shortfall === undefined
        ? undefined
        : { kind: "index", reason: `built, but ${shortfall}`, isBuilt, sql: null };
    return {
      kind: "index",
      reason: `not built: ${whyNotBuilt ?? failure}`,
      sql: index ? statementsFor([index], false) : null,
    };
  }

  if (!index && isKeptByHand(source, indexed, state)) return undefined;
  const enforcing = state.present.filter((existing) => index && enforces(existing, index));
  if (enforcing.length === 0 && !(isComing && !whyNotUnique)) {
    const standIn = index?.table.createdByUs ? "built without UNIQUE" : "the table has only a weaker index";
    const reason = `${isBuilt ? standIn : "not built"}, so its unique rule is NOT enforced`;
    const isExact = index && !index.method && !(whyNotUnique && source.partialFilter !== undefined) && !shortfall;
    return {
      kind: "unique",
      reason: `${reason}: ${whyNotBuilt ?? whyNotUnique ?? failure}`,
      sql: isExact
        ? statementsFor([index, ...(forUnusual && !isThere(forUnusual, state.present) ? [forUnusual] : [])], true)
        : null,
    };
  }
  const weakness =
    shortfall === undefined
      ? weaknessOf(translation, indexed, state, enforcing, isComing)
      : { reason: shortfall, sql: null };
  return (
    weakness && {
      kind: "unique",
      reason: `built as UNIQUE, but enforced more weakly than in MongoDB: ${weakness.reason}`,
      isBuilt: true,
      sql: weakness.sql,
    }
  );
}

/** The rows that a unique index lets through because a key is NULL. */
function weaknessOf(
  { source, forUnusual }: Translation,
  { collection }: Indexed,
  { present, failures, misfits, multikey }: IndexState,
  enforcing: ExistingIndex[],
  isComing: boolean,
): Pick<IndexNote, "reason" | "sql"> | undefined {
  if (multikey.includes(source.name)) {
    const reason =
      "some documents have an array at or above a key, and it does not see the elements; it takes a key below an array for missing";
    return { reason, sql: null };
  }
  if (forUnusual && (isComing || isThere(forUnusual, present))) return undefined;
  const sql = forUnusual ? statementsFor([forUnusual], true) : null;
  const misfit = source.keys.find(({ path }) => misfits.includes(path))?.path;
  if (misfit !== undefined) return { reason: `some values of ${misfit} are in _extra, which it does not cover`, sql };
  if (!forUnusual || enforcing.some(({ nullsEqual }) => nullsEqual)) return undefined;
  if (forUnusual.table.createdByUs) {
    return {
      reason: `rows in which a field is missing or null never conflict: ${failures?.[forUnusual.name] ?? LACKING}`,
      sql,
    };
  }
  // In a table of the user's, it is their own index that we judge, so only by what the documents show.
  const lacked = source.keys.length > 1 ? lackedPath(source, collection.profile.root) : undefined;
  if (lacked === undefined || enforcing.some(({ keys }) => keys.length === 1)) return undefined;
  return { reason: `some documents have no ${lacked}, and in SQL such rows never conflict`, sql };
}

function isThere(unique: SqlIndex, present: ExistingIndex[]): boolean {
  return present.some((existing) => existing.valid && isDefinedAs(existing, unique, true));
}

function statementsFor(indexes: SqlIndex[], unique: boolean): string {
  const functions = definitionsOf(indexes.flatMap((index) => index.functions));
  return [...functions, ...indexes.map((index) => createIndex(index, { unique }))].join("; ");
}

/** No document has the index's fields yet, and the user has given them columns and a unique index. */
function isKeptByHand(
  source: IndexProfile,
  { layout, collection }: Indexed,
  { present, unforeseen }: IndexState,
): boolean {
  const paths = source.keys.map(({ path }) => path);
  const isSeen = (path: string): boolean =>
    unforeseen.some((extra) => `${path}.`.startsWith(`${extra}.`)) ||
    profileAt(collection.profile.root, path) !== undefined;
  if (overlooksDifferences(source) || paths.some(isSeen)) return false;
  const columns = paths.flatMap((path) => [path, snakeCase(path)]).map((name) => normalized(quoteName(name)));
  return present.some(
    ({ table, valid, unique, keys, predicate }) =>
      table === quoteTable(layout.tables[0]) &&
      valid &&
      unique &&
      !predicate &&
      keys.every((key) => columns.includes(key)),
  );
}

/** A key that was missing or null in some of the documents seen. */
function lackedPath({ keys }: IndexProfile, root: PathProfile): string | undefined {
  const isLacked = ({ path }: IndexProfile["keys"][number]): boolean => {
    const profile = profileAt(root, path);
    return occurrences(profile) - (profile?.types.null ?? 0) < occurrences(root);
  };
  return keys.find(isLacked)?.path;
}

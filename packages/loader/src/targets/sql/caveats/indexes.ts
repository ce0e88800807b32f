import type { IndexProfile, PathProfile } from "@mongo2yb/common/job";
import type { Inspection } from "../../../state/inspection.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import { occurrences } from "../layout/shapes.ts";
import { snakeCase } from "../mapping/column-names.ts";
import { profileAt } from "../schema/families.ts";
import { finishingSteps } from "../schema/index.ts";
import { enforces, serves } from "../schema/match-index.ts";
import { type ExistingIndex, normalized } from "../schema/read-indexes.ts";
import {
  createIndex,
  hasCollation,
  type Indexed,
  type Translation,
  translateIndexes,
} from "../schema/translate-index.ts";
import { type Engine, quoteName, quoteTable } from "../sql.ts";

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
  withIndexes: boolean;
}

export const INDEXES_OFF = "mapping.indexes is false";
const NULLS_NOT_DISTINCT_SINCE = 150_000;

/** The application may have added indexes since the job was planned, and may rely on a unique one. */
export function indexedOf(
  { plan, layout, hasPreexistingRows }: SqlCollection,
  inspection: Inspection | undefined,
): Indexed {
  const indexes = inspection?.collections.find(({ name }) => name === plan.name)?.indexes ?? plan.profile.indexes;
  return { layout, collection: { ...plan, profile: { ...plan.profile, indexes } }, shared: hasPreexistingRows };
}

export function skippedOf(notes: IndexNote[]): { index: string; reason: string }[] {
  return notes.filter(({ isBuilt }) => !isBuilt).map(({ index, reason }) => ({ index, reason }));
}

export function indexNotes(indexed: Indexed, state: IndexState, engine: Engine): IndexNote[] {
  const ofIndexes = translateIndexes(indexed, engine).flatMap((translation) => {
    const { name, expireAfterSeconds } = translation.source;
    const note = shortfallOf(translation, indexed, state, engine);
    if (expireAfterSeconds === undefined) return note ? [{ ...note, index: name }] : [];
    const reason = note
      ? `${note.reason}; nor do rows expire, as its TTL asks`
      : "built without its TTL, because rows do not expire in YSQL";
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
  engine: Engine,
): Omit<IndexNote, "index"> | undefined {
  const { source, index, whyNotUnique } = translation;
  const whyNotBuilt = translation.whyNotBuilt ?? (state.withIndexes ? undefined : INDEXES_OFF);
  const isComing = !whyNotBuilt && !state.failures;
  const isServed =
    index !== undefined && !hasCollation(source) && state.present.some((existing) => serves(existing, index));
  const isBuilt = isComing || isServed;
  const failure = (index && state.failures?.[index.name]) ?? "the table lacks it, and `mongo2yb cutover` builds it";
  const isExact = index !== undefined && source.partialFilter === undefined && !hasCollation(source);
  if (!source.unique) {
    const sql = isExact ? createIndex(index, { unique: false }) : null;
    return isBuilt ? undefined : { kind: "index", reason: `not built: ${whyNotBuilt ?? failure}`, sql };
  }

  if (!index && isKeptByHand(source, indexed, state)) return undefined;
  const enforcing = state.present.filter((existing) => index && enforces(existing, index, hasCollation(source)));
  if (enforcing.length === 0 && !(isComing && !whyNotUnique)) {
    const standIn = index?.table.createdByUs ? "built without UNIQUE" : "the table has only a weaker index";
    const reason = `${isBuilt ? standIn : "not built"}, so its unique rule is NOT enforced`;
    const sql = isExact && !index.method ? createIndex(index, { unique: true }) : null;
    return { kind: "unique", reason: `${reason}: ${whyNotBuilt ?? whyNotUnique ?? failure}`, sql };
  }
  const weaker = "built as UNIQUE, but enforced more weakly than in MongoDB";
  const misfit = source.keys.find(({ path }) => state.misfits.includes(path))?.path;
  if (misfit !== undefined) {
    return {
      kind: "unique",
      reason: `${weaker}: some values of ${misfit} are in _extra, which it does not cover`,
      isBuilt: true,
      sql: null,
    };
  }
  const lacked = source.keys.length > 1 ? lackedPath(source, indexed.collection.profile.root) : undefined;
  if (lacked === undefined || enforcing.some(({ nullsEqual, keys }) => nullsEqual || keys.length === 1))
    return undefined;
  const canMend = isExact && engine.postgresVersion >= NULLS_NOT_DISTINCT_SINCE;
  return {
    kind: "unique",
    reason: `${weaker}: some documents have no ${lacked}, and in SQL such rows never conflict`,
    isBuilt: true,
    sql: canMend ? createIndex(index, { unique: true, nullsEqual: true }) : null,
  };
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
  if (hasCollation(source) || paths.some(isSeen)) return false;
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

/** A key that was missing or null in some of the documents seen. A partial index may well leave those out. */
function lackedPath({ keys, partialFilter }: IndexProfile, root: PathProfile): string | undefined {
  const isLacked = ({ path }: IndexProfile["keys"][number]): boolean => {
    const profile = profileAt(root, path);
    return occurrences(profile) - (profile?.types.null ?? 0) < occurrences(root);
  };
  return partialFilter === undefined ? keys.find(isLacked)?.path : undefined;
}

// A field that no document had when the job was planned may have values by the time that its index is built.

import { keyOfIdText } from "@mongo2yb/common/ejson";
import type { PathProfile } from "@mongo2yb/common/job";
import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { profileDocument } from "@mongo2yb/common/profile";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type JsonPlace, placeOrExtra } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import { fieldOf, mainFamily } from "../schema/families.ts";

const VALUES_SEEN = 1000;
const LONGEST_VALUE = 10_000;

/** The profile of some of the values at a place. */
export async function profileOfValues(
  { table, sql }: JsonPlace,
  pool: ConnectionPool,
  context: RunContext,
): Promise<PathProfile | undefined> {
  const text = `SELECT (${sql})::text AS json FROM ${quoteTable(table)}
    WHERE ${sql} <> 'null' AND length((${sql})::text) < ${LONGEST_VALUE} LIMIT ${VALUES_SEEN}`;
  const values = (await pool.runLong<{ json: string }>(text, context)).map(({ json }) => json);
  return fieldOf(profileDocument(`{"values":[${values.join()}]}`, []).profile.root, "values")?.items;
}

/** The collection's profile, with what the rows show of the ids, indexed fields and columns that it has no type for. */
export async function completeProfile(
  { layout, collection }: Indexed,
  pool: ConnectionPool,
  context: RunContext,
): Promise<PathProfile> {
  const [table] = layout.tables;
  let { root } = collection.profile;
  if (!layout.style || !layout.tables.every(({ createdByUs }) => createdByUs)) return root;
  const indexed = collection.profile.indexes.flatMap(({ keys }) => keys.map(({ path }) => path.split(".")));
  const untyped = table.columns.flatMap(({ untyped, source }) =>
    untyped && source.from === "field" && source.path ? [source.path] : [],
  );
  // An array may lie on the way to an indexed field, so each path is looked at from its beginning.
  for (const path of [...indexed, ...untyped].flatMap((names) =>
    names.map((_, length) => names.slice(0, length + 1)),
  )) {
    const place = placeOrExtra(layout, path);
    if (
      place?.kind !== "json" ||
      place.table !== table ||
      mainFamily(path.reduce<PathProfile | undefined>(fieldOf, root))
    )
      continue;
    const seen = await profileOfValues(place, pool, context);
    if (seen) root = withField(root, path, seen);
  }
  if (fieldOf(root, "_id") || layout.idColumn === undefined) return root;

  const text = `SELECT ${quoteName(layout.idColumn)}::text AS id FROM ${quoteTable(table)} LIMIT ${VALUES_SEEN}`;
  const keys = (await pool.runLong<{ id: string }>(text, context)).flatMap(
    ({ id }) => keyOfIdText(id, layout.idType) ?? [],
  );
  const ids = fieldOf(profileDocument(`{"ids":[${keys.join()}]}`, []).profile.root, "ids")?.items;
  return ids ? withField(root, ["_id"], ids) : root;
}

function withField(owner: PathProfile, [name, ...rest]: string[], seen: PathProfile): PathProfile {
  if (name === undefined) return seen;
  const fields = owner.fields ?? [];
  const field = { ...withField(fields.find((known) => known.name === name) ?? { types: {} }, rest, seen), name };
  return {
    ...owner,
    types: { object: 1, ...owner.types },
    fields: [...fields.filter((known) => known.name !== name), field],
  };
}

import { parseValue } from "@mongo2yb/common/ejson";
import type { IndexProfile } from "@mongo2yb/common/job";
import type { ConnectionPool } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { indexProfileOf } from "../definitions.ts";
import type { Column } from "./catalog.ts";
import { scalarTypeOf } from "./reading/values.ts";
import { columnsNamed, type Embedding, type Shape } from "./shape.ts";

interface SqlIndex {
  name: string;
  unique: boolean;
  /** Null stands for an expression. */
  columns: (string | null)[];
  descending: boolean[];
  isPlain: boolean;
  nullsRepeat: boolean;
}

/** The table's indexes besides its primary key, as MongoDB would have them. */
export async function indexesOf(pool: ConnectionPool, shape: Shape, context: RunContext): Promise<IndexProfile[]> {
  const { rows } = await pool.sql(context).query<SqlIndex>(
    `SELECT relname::text AS name, indisunique OR indisexclusion AS unique,
       ARRAY(SELECT attname::text FROM generate_series(0, indnkeyatts - 1) k
         LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[k] ORDER BY k) AS columns,
       ARRAY(SELECT indoption[k] & 1 = 1 FROM generate_series(0, indnkeyatts - 1) k ORDER BY k) AS descending,
       amname IN ('btree', 'lsm', 'hash') AND indpred IS NULL AND NOT indisexclusion AS "isPlain",
       to_jsonb(i) ->> 'indnullsnotdistinct' IS DISTINCT FROM 'true' AS "nullsRepeat"
     FROM pg_index i JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
     WHERE indrelid = $1 AND indisvalid AND NOT indisprimary ORDER BY relname`,
    [shape.table.oid],
  );
  return rows.map((index) => translate(index, shape));
}

function translate(
  { name, unique, columns: names, descending, isPlain, nullsRepeat }: SqlIndex,
  { table, timestamps }: Shape,
): IndexProfile {
  const columns = columnsNamed(
    table,
    names.filter((column) => column !== null),
  );
  // Any other type may hold two texts to be equal, as citext does.
  const isComparedAlike = ({ name: column, type }: Column): boolean =>
    scalarTypeOf(type, timestamps) !== undefined && !/^\$|\./.test(column) && !(unique && /citext/.test(type.cast));
  if (!isPlain || columns.length < names.length || !columns.every(isComparedAlike))
    return {
      name,
      keys: [],
      unique,
      sparse: false,
      whyUntranslatable: "only a plain index on columns of simple types has an equal in MongoDB",
    };
  const pathOf = ({ name: column }: Column): string =>
    !table.primaryKey.includes(column) ? column : table.primaryKey.length === 1 ? "_id" : `_id.${column}`;
  // Not as objects, which would move integer-like names to the front.
  const objectOf = (entries: [string, unknown][]): string =>
    `{${entries.map(([key, value]) => `${JSON.stringify(key)}:${JSON.stringify(value)}`).join(",")}}`;
  const key = objectOf(columns.map((column, index) => [pathOf(column), descending[index] ? -1 : 1]));
  // In SQL, NULLs do not count as duplicates.
  const nullable = unique && nullsRepeat ? columns.filter(({ isNullable }) => isNullable) : [];
  const filter =
    nullable.length > 0
      ? `,"partialFilterExpression":${objectOf(nullable.map((column) => [pathOf(column), { $type: scalarTypeOf(column.type, timestamps) }]))}`
      : "";
  return indexProfileOf(
    parseValue(`{"name":${JSON.stringify(name)},"key":${key}${unique ? ',"unique":true' : ""}${filter}}`).bytes,
  );
}

/** Without such an index, each page and each change reads the whole child table. */
export async function isLinkIndexed(
  pool: ConnectionPool,
  { table, link }: Embedding,
  context: RunContext,
): Promise<boolean> {
  const { rowCount } = await pool
    .sql(context)
    .query(
      "SELECT FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0] WHERE indrelid = $1 AND attname::text = ANY ($2::text[])",
      [table.oid, link.map(({ name }) => name)],
    );
  return rowCount > 0;
}

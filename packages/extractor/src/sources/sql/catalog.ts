import { type Engine, PARTITION_TREE, quoteTable, type Sql, type TableName } from "@mongo2yb/common/postgres";

export interface SqlType {
  /** What a text is cast to. It has no length, since a cast to that would cut silently. */
  cast: string;
  /** Of a built-in type, such as `int4`. A domain is the type under it. */
  builtIn: string | undefined;
  elements?: { type: SqlType; delimiter: string };
}

export interface Column {
  name: string;
  type: SqlType;
  isNullable: boolean;
  /** Tells it from an earlier column of its name. */
  number: number;
}

export interface ForeignKey {
  columns: string[];
  /** The oid of the table. */
  parent: number;
  parentColumns: string[];
  /** The server has checked every row. */
  isValid: boolean;
}

export interface Table extends TableName {
  oid: number;
  kind: "table" | "partitioned" | "view";
  columns: Column[];
  /** Empty if it has none. */
  primaryKey: string[];
  foreignKeys: ForeignKey[];
  /** The tables that hold its rows: itself, or its partitions. */
  leaves: number[];
  estimatedRows: number;
  estimatedBytes: number;
  /** These differ once its rows were written to new files, and once any of its columns was altered. */
  files: string;
  alterations: string;
  mayRead: boolean;
  hasRowSecurity: boolean;
}

/** The tables of the schema, by name. */
export type Catalog = Map<string, Table>;

/** Without `ONLY`, a table would bring the rows of those that inherit from it, which are collections of their own. */
export function fromClause(table: Table): string {
  return `${table.kind === "table" ? "ONLY " : ""}${quoteTable(table)}`;
}

function namesOf(table: string, numbers: string): string {
  return `ARRAY(SELECT attname::text FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
    JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`;
}

/** All of them, or those with these names. A partition belongs to its table, and so does an extension's table to that. */
export async function readCatalog(sql: Sql, engine: Engine, schema: string, names?: string[]): Promise<Catalog> {
  // YugabyteDB has no xmin, and sends the rows again after a rewrite.
  const xmins =
    engine.kind === "yugabytedb"
      ? "''"
      : "ARRAY(SELECT xmin::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum)::text";
  type Row = Pick<Table, "oid" | "name" | "kind" | "primaryKey" | "alterations" | "mayRead" | "hasRowSecurity"> & {
    columns: (Omit<Column, "type"> & { type: number })[] | null;
    foreignKeys: ForeignKey[] | null;
  };
  const { rows } = await sql.query<Row>(
    `SELECT c.oid, relname::text AS name, CASE relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned' ELSE 'view' END AS kind,
       (SELECT json_agg(json_build_object('name', attname, 'type', atttypid::bigint, 'isNullable', NOT attnotnull, 'number', attnum) ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns,
       has_table_privilege(c.oid, 'SELECT') AS "mayRead", row_security_active(c.oid) AS "hasRowSecurity",
       ${xmins} AS alterations,
       ${namesOf("c.oid", "(SELECT conkey FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p')")} AS "primaryKey",
       (SELECT json_agg(json_build_object('columns', ${namesOf("conrelid", "conkey")}, 'parent', confrelid::bigint,
          'parentColumns', ${namesOf("confrelid", "confkey")}, 'isValid', convalidated) ORDER BY conname)
        FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f') AS "foreignKeys"
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE nspname = $1 AND ($2::text[] IS NULL OR relname = ANY ($2::text[]::name[])) AND relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition
       AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
     ORDER BY relname`,
    [schema, names],
  );
  const { rows: leaves } = await sql.query<{ root: number; oid: number; rows: number; bytes: number; file: number }>(
    `WITH RECURSIVE ${PARTITION_TREE}
     SELECT root, c.oid, greatest(reltuples, 0)::float8 AS rows, relpages * 8192::float8 AS bytes, relfilenode AS file
     FROM tree JOIN pg_class c ON c.oid = tree.oid WHERE relkind <> 'p' ORDER BY c.oid`,
    [rows.map(({ oid }) => oid)],
  );
  const types = await readTypes(
    sql,
    rows.flatMap(({ columns }) => columns ?? []).map(({ type }) => type),
  );
  return new Map(
    rows.map((row) => {
      const own = leaves.filter(({ root }) => root === row.oid);
      const table: Table = {
        ...row,
        schema,
        columns: (row.columns ?? []).map((column) => ({ ...column, type: types.get(column.type) as SqlType })),
        foreignKeys: row.foreignKeys ?? [],
        leaves: own.map(({ oid }) => oid),
        files: own.map(({ file }) => file).join(),
        estimatedRows: own.reduce((sum, leaf) => sum + leaf.rows, 0),
        estimatedBytes: own.reduce((sum, leaf) => sum + leaf.bytes, 0),
      };
      return [row.name, table];
    }),
  );
}

async function readTypes(sql: Sql, oids: number[]): Promise<Map<number, SqlType>> {
  type Row = { oid: number; cast: string; builtIn: string | null; base: number; element: number; delimiter: string };
  const { rows } = await sql.query<Row>(
    `WITH RECURSIVE used(oid) AS (
       SELECT unnest($1::oid[]) UNION SELECT unnest(ARRAY[typbasetype, typelem]) FROM used JOIN pg_type t ON t.oid = used.oid)
     SELECT t.oid, format_type(t.oid, -1) AS cast, CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text END AS "builtIn",
       typbasetype AS base, CASE WHEN typinput = 'array_in'::regproc THEN typelem ELSE 0 END AS element, typdelim::text AS delimiter
     FROM used JOIN pg_type t ON t.oid = used.oid`,
    [[...new Set(oids)]],
  );
  const typeOf = (oid: number): SqlType => {
    const { cast, builtIn, base, element, delimiter } = rows.find((row) => row.oid === oid) as Row;
    if (base) return typeOf(base);
    return {
      cast,
      builtIn: builtIn ?? undefined,
      ...(element > 0 && { elements: { type: typeOf(element), delimiter } }),
    };
  };
  return new Map(rows.map(({ oid }) => [oid, typeOf(oid)]));
}

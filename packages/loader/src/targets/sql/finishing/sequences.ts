import { quoteName, quoteTable, quoteText, type Sql } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { tryStatement } from "./statements.ts";
import { rowsOfKeys } from "./written-rows.ts";

/** A sequence that gives new rows their value in a column that we fill. */
export interface FedColumn {
  table: TableLayout;
  column: string;
  /** Quoted. */
  sequence: string;
  descending: boolean;
  mayRead: boolean;
  mayMove: boolean;
}

// An identity or serial column owns its sequence; any other may name one in its default, or in its domain's.
const SEQUENCES_QUERY = `
  SELECT DISTINCT t.name AS table, a.attname AS column, format('%I.%I', n.nspname, c.relname) AS sequence,
    s.seqincrement < 0 AS descending, has_sequence_privilege(c.oid, 'SELECT') AS "mayRead",
    has_sequence_privilege(c.oid, 'UPDATE') AS "mayMove"
  FROM unnest($1::text[]) AS t(name) JOIN pg_attribute a ON a.attrelid = to_regclass(t.name) AND NOT a.attisdropped
  JOIN LATERAL (
    SELECT d.objid AS oid FROM pg_depend d WHERE d.classid = 'pg_class'::regclass AND d.refclassid = 'pg_class'::regclass
      AND d.refobjid = a.attrelid AND d.refobjsubid = a.attnum AND d.deptype = 'i'
    UNION ALL
    SELECT d.refobjid FROM pg_attrdef f JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = f.oid
    WHERE f.adrelid = a.attrelid AND f.adnum = a.attnum AND d.refclassid = 'pg_class'::regclass
    UNION ALL
    SELECT d.refobjid FROM pg_depend d WHERE d.classid = 'pg_type'::regclass AND d.objid = a.atttypid
      AND d.refclassid = 'pg_class'::regclass AND NOT a.atthasdef
  ) used ON true
  JOIN pg_sequence s ON s.seqrelid = used.oid JOIN pg_class c ON c.oid = used.oid JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE a.attnum > 0 ORDER BY 1, 2`;

export async function readFedColumns(sql: Sql, tables: TableLayout[]): Promise<FedColumn[]> {
  if (tables.length === 0) return [];
  const { rows } = await sql.query<Omit<FedColumn, "table"> & { table: string }>(SEQUENCES_QUERY, [
    tables.map(quoteTable),
  ]);
  return rows.flatMap((row) => {
    const table = tables.find((candidate) => quoteTable(candidate) === row.table) as TableLayout;
    return table.columns.some(({ name }) => name === row.column) ? [{ ...row, table }] : [];
  });
}

/** The FROM and WHERE of a query that has a row only if the sequence has yet to pass a value of the column. */
export function selectIfBehind({ table, column, sequence, descending }: FedColumn, rows = quoteTable(table)): string {
  const [furthest, ahead] = descending ? ["min", "<"] : ["max", ">"];
  const kind = table.columns.find(({ name }) => name === column)?.rule.kind;
  const text = `${quoteName(column)}::text`;
  const value =
    kind === "integer" || kind === "numeric"
      ? quoteName(column)
      : `CASE WHEN ${text} ~ '^-?[0-9]{1,18}$' THEN ${text}::bigint END`;
  const isBehind = `t.furthest ${ahead} s.last_value OR (t.furthest = s.last_value AND NOT s.is_called)`;
  return `FROM (SELECT ${furthest}(${value}) AS furthest FROM ${rows}) AS t, ${sequence} AS s WHERE ${isBehind}`;
}

/** Never moves it back. `rows` stands in for the whole table. */
export function moveSequence(fed: FedColumn, rows?: string): string {
  return `SELECT setval(${quoteText(fed.sequence)}, t.furthest::bigint) ${selectIfBehind(fed, rows)}`;
}

/**
 * So that the application's first insert does not repeat a copied id. One that cannot be moved is a caveat. With `keys`,
 * only the rows of those documents are read.
 */
export async function moveSequences(
  state: StateSchema,
  collections: SqlCollection[],
  context: RunContext,
  keys?: string[],
): Promise<void> {
  for (const fed of await readFedColumns(
    state.sql,
    collections.flatMap(({ layout }) => layout.tables),
  )) {
    if (!fed.mayRead || !fed.mayMove) continue;
    const { layout } = collections.find((collection) => collection.layout.tables.includes(fed.table)) as SqlCollection;
    await tryStatement(state.pool, moveSequence(fed, keys && rowsOfKeys(layout, fed.table, keys)), "query", context);
  }
}

/** Documents that the job's filter kept out stay in the source, where a new row with the same id could never fall back to. */
export async function moveSequencePast(
  state: StateSchema,
  { layout }: SqlCollection,
  id: string,
  context: RunContext,
): Promise<void> {
  const [root] = layout.tables;
  for (const fed of await readFedColumns(state.sql, [root])) {
    if (fed.column !== layout.idColumn || fed.descending || !fed.mayRead || !fed.mayMove) continue;
    const row = `(SELECT ${quoteText(id)}::bigint AS ${quoteName(fed.column)}) AS source`;
    await tryStatement(state.pool, moveSequence(fed, row), "query", context);
  }
}

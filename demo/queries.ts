import pg from "pg";
import { renderTable } from "../packages/cli/src/terminal/table.ts";

const COLUMNS_SHOWN = 5;

/** Everything as text: JavaScript would round the very numbers that the demo shows to be exact. */
async function rowsOf(url: string, query: string): Promise<Record<string, string | null>[]> {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => String } });
  await client.connect();
  return (await client.query(query).finally(() => client.end())).rows;
}

export async function show(url: string, query: string): Promise<void> {
  const rows = await rowsOf(url, query);
  const columns = Object.keys(rows[0] ?? {}).map((title) => ({
    title,
    cell: (row: (typeof rows)[number]) => row[title] ?? "",
    isText: true as const,
  }));
  console.log(
    `\n${query};\n\n${rows.length > 0 ? renderTable(columns, rows, process.stdout.columns || 100) : "(no rows)"}`,
  );
}

/** A look at the largest table, and a join if there is a child table. */
export async function queriesForAnyTables(url: string): Promise<string[]> {
  const [largest] = await rowsOf(
    url,
    `
    SELECT oid::regclass AS name, (SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum) FROM pg_attribute
      WHERE attrelid = c.oid AND attnum BETWEEN 1 AND ${COLUMNS_SHOWN}) AS columns
    FROM pg_class c WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' ORDER BY reltuples DESC LIMIT 1`,
  );
  const [link] = await rowsOf(
    url,
    `
    SELECT conrelid::regclass AS child, confrelid::regclass AS parent
    FROM pg_constraint JOIN pg_class c ON c.oid = conrelid
    WHERE contype = 'f' AND cardinality(conkey) = 1 ORDER BY reltuples DESC LIMIT 1`,
  );
  return [
    largest && `SELECT ${largest.columns} FROM ${largest.name} LIMIT 3`,
    link &&
      `SELECT p.id, count(*) AS children\nFROM ${link.parent} p JOIN ${link.child} c ON c.parent_id = p.id GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3`,
  ].filter((query) => query !== undefined);
}

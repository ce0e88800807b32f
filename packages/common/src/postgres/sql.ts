export interface SqlResult<Row> {
  rows: Row[];
  rowCount: number;
}

/** Runs one statement at a time on the target. A Buffer parameter is sent in binary format. */
export interface Sql {
  query<Row>(text: string, values?: readonly unknown[]): Promise<SqlResult<Row>>;
}

/** Which database answered. */
export interface Engine {
  kind: "postgresql" | "yugabytedb";
  version: string;
  /** As `server_version_num`, such as 150018. */
  postgresVersion: number;
  colocated: boolean;
  nodes: number;
  /** Its default collation orders text by its bytes, as MongoDB does. */
  ordersBytewise: boolean;
  /** `lower` knows letters beyond ASCII without being told a collation. */
  foldsCase: boolean;
  /** A collation under which it does, if there is one. */
  foldingCollation?: string | undefined;
}

export interface TableName {
  schema: string;
  name: string;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteTable(table: TableName): string {
  return `${quoteName(table.schema)}.${quoteName(table.name)}`;
}

/** For people and for SQL alike: quoted only where that is needed. */
export function displayName(table: TableName): string {
  return [table.schema, table.name].map((name) => (/^[a-z_][a-z0-9_]*$/.test(name) ? name : quoteName(name))).join(".");
}

/** The `E` form reads the same whatever `standard_conforming_strings` says, and keeps a statement on one line. */
export function quoteText(text: string): string {
  const escaped = text.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  return `${escaped === text ? "" : "E"}'${escaped.replaceAll("'", "''")}'`;
}

/** For the body of a function. The tag is one that the text does not have. */
export function dollarQuoted(text: string): string {
  let tag = "$$";
  for (let number = 1; `${text}$`.includes(tag); number++) tag = `$body${number}$`;
  return `${tag}${text}${tag}`;
}

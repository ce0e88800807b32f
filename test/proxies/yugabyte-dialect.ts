// Turns YSQL into what PostgreSQL accepts. A clause that is misspelt or misplaced is left for PostgreSQL to refuse.
import { escapeLiteral } from "pg";
import { replaceGroups, rewriteStatements, type Vault } from "./sql-text.ts";

export interface YugabyteNode {
  host: string;
  port: number;
  node_type?: string;
  cloud?: string;
  region?: string;
  zone?: string;
  public_ip?: string;
}

export interface YugabyteCluster {
  /** What `version()` returns. */
  version: string;
  /** The rows of `yb_servers()`. */
  servers: YugabyteNode[];
  colocated: boolean;
  /** The `yb_*` settings of a session that has not set them. */
  settings: Record<string, string>;
  /** Stands for a fault that no release is known to have. */
  distort?(sql: string): string;
}

const NODE_DEFAULTS = {
  num_connections: 0,
  node_type: "primary",
  cloud: "cloud1",
  region: "datacenter1",
  zone: "rack1",
  public_ip: "",
};
const NODE_COLUMNS =
  "host text, port bigint, num_connections bigint, node_type text, cloud text, region text, zone text, public_ip text";

/** Removes one entry from a list in parentheses, and the list if that was all of it. */
function dropOption(sql: string, option: string): string {
  return sql
    .replace(new RegExp(`(\\bWITH\\s*)?\\(\\s*${option}\\s*\\)`, "i"), "")
    .replace(new RegExp(`,\\s*${option}(?=\\s*[,)])|(?<=\\()\\s*${option}\\s*,`, "i"), "");
}

/** `((a, b) HASH, c)` hashes two columns, while in `((a + b) HASH)` the parentheses belong to an expression. */
function unwrapHashColumns(inside: string, opened: string, after: string): string | undefined {
  let outermost = inside;
  while (/\([^()]*\)/.test(outermost)) outermost = outermost.replace(/\([^()]*\)/g, "");
  const isList = outermost.includes(",") || /^\s*\w+\s*$/.test(inside);
  return isList && /^\s*HASH\b/i.test(after) ? opened.slice(0, -1) + inside : undefined;
}

/** A first key column with no order is hashed, except in a colocated table. */
function hashedColumns(sql: string, { colocated }: YugabyteCluster): number {
  const key = /\b(?:PRIMARY\s+KEY|INDEX\b[^(]*)\s*(\(.*)?/is.exec(sql)?.[1] ?? "(column)";
  const group = /^\(\s*\(([\w\s,]+)\)\s*HASH\b/i.exec(key)?.[1];
  if (group !== undefined) return group.split(",").length;
  if (/\bHASH\s*[,)]/i.test(key)) return 1;
  return colocated || /\b(ASC|DESC|USING)\b/i.test(/\bINDEX\b/i.test(sql) ? sql : (key.split(",")[0] as string))
    ? 0
    : 1;
}

function translateDefinition(sql: string): string {
  const unhashed = replaceGroups(sql, /\(\s*\(/, unwrapHashColumns).replace(/(?<=[\w)])\s+HASH(?=\s*[,)])/gi, "");
  // PostgreSQL takes a direction in an index, but not in a key.
  const unordered = replaceGroups(
    unhashed,
    /\bPRIMARY\s+KEY\s*\(/i,
    (columns, opened) => `${opened}${columns.replace(/\s+(ASC|DESC)\b/gi, "")})`,
  );
  return dropOption(unordered, "COLOCATION\\s*=\\s*(?:true|false)")
    .replace(/\bSPLIT\s+(INTO\s+\d+\s+TABLETS|AT\s+VALUES\s*\((\s*\(\w+\),?)+\))(?=\s*(WHERE\b|$))/i, "")
    .replace(/(?<=\bINDEX\s+)NONCONCURRENTLY\b/i, "")
    .replace(/\bUSING\s+lsm\b/i, "USING btree");
}

/** PostgreSQL accepts any setting whose name has a dot, so `yb_x` is kept as `yb.yb_x`. */
function translateSettings(sql: string, { settings }: YugabyteCluster, vault: Vault): string {
  const read = (name: string, column: string) => {
    const initial = settings[name] === undefined ? "NULL" : escapeLiteral(settings[name]);
    return vault.hide(`SELECT coalesce(nullif(current_setting('yb.${name}', true), ''), ${initial}) AS ${column}`);
  };
  const commands = sql
    // Row locks ignore this limit, and before 2025.2 this level means snapshot isolation.
    .replace(/(?<=^\s*SET\s+(LOCAL\s+)?lock_timeout\s*=).*/i, "0")
    .replace(/(?<=^\s*BEGIN ISOLATION LEVEL )READ COMMITTED/i, "REPEATABLE READ")
    .replace(/^(\s*(?:RESET|SET(?:\s+LOCAL|\s+SESSION)?)\s+)(?=yb_)/i, "$1yb.")
    .replace(/^\s*SHOW\s+(yb_\w+)/i, (_, name: string) => read(name, name));
  return replaceGroups(commands, /\b(current_setting|set_config)\s*\(/i, (hiddenArguments, opened) => {
    const [, name, rest] = /^\s*'(yb_\w+)'(.*)/s.exec(vault.reveal(hiddenArguments)) ?? [];
    if (name === undefined) return undefined;
    return /^set/i.test(opened) ? vault.hide(`${opened}'yb.${name}'${rest})`) : `(${read(name, "current_setting")})`;
  });
}

function translateFunctions(sql: string, cluster: YugabyteCluster, vault: Vault): string {
  const call = (name: string) => new RegExp(`\\b(pg_catalog\\.)?${name}\\s*\\(\\s*\\)`, "gi");
  const text = (value: string) => vault.hide(escapeLiteral(value));
  const nodes = () => text(JSON.stringify(cluster.servers.map((node) => ({ ...NODE_DEFAULTS, ...node }))));
  // The subqueries give each result the column name that the real function would.
  return (
    replaceGroups(sql, /\byb_hash_code\s*\(/i, (key) => `(SELECT hashtext(ROW(${key})::text) & 65535 AS yb_hash_code)`)
      // Older releases cut a bound down to 16 bits.
      .replace(/(?<=AS yb_hash_code\)\s*[<>]=?\s*)\d+/g, (bound) => String(Number(bound) & 65_535))
      .replace(call("version"), () => `(SELECT ${text(cluster.version)}::text AS version)`)
      .replace(call("yb_is_database_colocated"), `(SELECT ${cluster.colocated} AS yb_is_database_colocated)`)
      .replace(call("yb_servers"), () => `ROWS FROM (jsonb_to_recordset(${nodes()}) AS (${NODE_COLUMNS}))`)
  );
}

export function translateYsql(sql: string, cluster: YugabyteCluster): string {
  return rewriteStatements(cluster.distort?.(sql) ?? sql, (statement, vault) => {
    if (/^\s*(CREATE|ALTER)\b/i.test(statement)) {
      return `${translateDefinition(statement)} /* hashed ${hashedColumns(statement, cluster)} */`;
    }
    if (/^\s*COPY\b.*\bFROM\s+STDIN\b/is.test(statement)) return dropOption(statement, "ROWS_PER_TRANSACTION\\s+\\d+");
    return translateFunctions(translateSettings(statement, cluster, vault), cluster, vault);
  });
}

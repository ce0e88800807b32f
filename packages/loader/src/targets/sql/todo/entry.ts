import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { dollarQuoted, type Engine, quoteTable, quoteText, type TableName } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { CaveatEvidence } from "../../../load-target.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { SqlFunction } from "../expressions/functions.ts";
import { isSystemColumn } from "../layout/table-fields.ts";
import { snakePath } from "../mapping/column-names.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { isKeyword } from "../schema/keywords.ts";
import { fitName, withHash } from "../schema/names.ts";

/** What the to-do file is worked out from. Without a `pool`, or before the tables exist, the plan alone tells. */
export interface TodoScope extends CaveatEvidence<SqlCollection> {
  engine: Engine;
  pool: ConnectionPool | undefined;
  context: RunContext;
}

/** One thing that is left to the user. */
export interface Entry {
  /** Lines of comment. */
  says: string[];
  /** They can be run twice, and delete nothing. */
  statements?: string[];
  /** They need a decision or a repair first, and so are commented out. */
  isWithheld?: boolean;
  /** What the statements call. */
  functions?: SqlFunction[];
}

/** Names and pipelines may have line breaks, after which they would be SQL. */
export function commented(text: string): string {
  return text
    .split(/\r\n|[\r\n]/)
    .map((line) => `-- ${line}`.trimEnd())
    .join("\n");
}

export function formatEntry({ says, statements = [], isWithheld }: Entry): string {
  const sql = statements.map((statement) => (isWithheld ? commented(`${statement};`) : `${statement};`));
  return [...says.map(commented), ...sql].join("\n");
}

/** Runs the statements of the first branch whose condition holds. */
export function conditionally(...branches: [condition: string, ...statements: string[]][]): string {
  const lines = branches.flatMap(([condition, ...statements], index) => [
    `  ${index === 0 ? "IF" : "ELSIF"} ${condition} THEN`,
    ...statements.map((statement) => `    ${statement};`),
  ]);
  return `DO ${dollarQuoted([" BEGIN", ...lines, "  END IF;", "END "].join("\n"))}`;
}

export function regclass(table: TableName): string {
  return `to_regclass(${quoteText(quoteTable(table))})`;
}

/** A name for a new column of the table, which needs no quotes. */
export function freeColumnName({ columns }: TableLayout, path: string[], suffix = ""): string {
  const plain = snakePath(path).replace(/^\d/, "_$&") + suffix;
  const name = fitName(isKeyword(plain) || isSystemColumn(plain) ? `${plain}_field` : plain, path);
  return columns.some((column) => column.name === name) ? withHash(name, path) : name;
}

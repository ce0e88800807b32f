// Just enough reading of SQL to rewrite its keywords without touching its data.

const QUOTED_OR_COMMENT =
  /\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*(?:''[^']*)*'|"[^"]*(?:""[^"]*)*"|(\$(?:[a-zA-Z_]\w*)?\$).*?\1|--[^\n]*|\/\*.*?\*\//gs;

/** Keeps text from a rewrite. What `hide` returns looks like one plain identifier. */
export interface Vault {
  hide(text: string): string;
  reveal(text: string): string;
}

/** Calls `rewrite` with each statement of `sql`, its strings and quoted names hidden and its comments gone. */
export function rewriteStatements(sql: string, rewrite: (statement: string, vault: Vault) => string): string {
  const hidden: string[] = [];
  const vault: Vault = {
    hide: (text) => `__hidden${hidden.push(text) - 1}__`,
    reveal: (text) => text.replace(/__hidden(\d+)__/g, (_, index) => hidden[Number(index)] ?? ""),
  };
  const bare = sql.replace(QUOTED_OR_COMMENT, (text) => (/^[-/]/.test(text) ? " " : vault.hide(text)));
  const statements = bare.split(";").map((statement) => rewrite(statement, vault));
  return vault.reveal(statements.join(";"));
}

function closingParenthesis(sql: string, start: number): number {
  let depth = 1;
  for (let at = start; at < sql.length; at++) {
    if (sql[at] === "(") depth++;
    if (sql[at] === ")" && --depth === 0) return at;
  }
  return -1;
}

/**
 * Finds each `opening`, which ends in a parenthesis, and replaces it up to the matching one.
 * `replace` also sees what follows, and may return nothing to leave a match as it is.
 */
export function replaceGroups(
  sql: string,
  opening: RegExp,
  replace: (inside: string, opened: string, after: string) => string | undefined,
): string {
  const match = opening.exec(sql);
  if (!match) return sql;
  const start = match.index + match[0].length;
  const end = closingParenthesis(sql, start);
  if (end < 0) return sql;
  const after = sql.slice(end + 1);
  const replacement = replace(sql.slice(start, end), match[0], after) ?? sql.slice(match.index, end + 1);
  return sql.slice(0, match.index) + replacement + replaceGroups(after, opening, replace);
}

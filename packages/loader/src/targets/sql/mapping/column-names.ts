/** `netAmount`, `Net amount` and `NET-AMOUNT` all give `net_amount`. Empty if the name has no letter or digit. */
export function snakeCase(name: string): string {
  return name
    .replace(/([\p{Ll}\p{N}])(\p{Lu})/gu, "$1_$2")
    .replace(/(\p{Lu})(\p{Lu}(?!s(?!\p{Ll}))\p{Ll})/gu, "$1_$2")
    .toLowerCase()
    .split(/[^\p{L}\p{M}\p{N}]+/u)
    .filter((word) => word !== "")
    .join("_");
}

export function snakePath(path: readonly string[]): string {
  return path.map((name) => snakeCase(name) || "field").join("_");
}

/** How well a column's name matches a field, best first. */
export const MATCHES = ["exact", "ignoringCase", "snakeCase"] as const;
export type Match = (typeof MATCHES)[number];

/** Finds columns by the name of a field. */
export class ColumnsByName<Column extends { name: string }> {
  private readonly exact = new Map<string, Column>();
  private readonly lowerCase = new Map<string, Column>();

  constructor(columns: readonly Column[]) {
    for (const column of columns) {
      this.exact.set(column.name, column);
      if (!this.lowerCase.has(column.name.toLowerCase())) this.lowerCase.set(column.name.toLowerCase(), column);
    }
  }

  find(path: readonly string[], match: Match): Column | undefined {
    if (match === "exact") return this.exact.get(path.join("_"));
    return this.lowerCase.get(match === "ignoringCase" ? path.join("_").toLowerCase() : snakePath(path));
  }

  /** `rank` is the index in `MATCHES`. */
  best(path: readonly string[]): { column: Column; rank: number } | undefined {
    if (this.exact.size === 0) return undefined;
    for (const [rank, match] of MATCHES.entries()) {
      const column = this.find(path, match);
      if (column !== undefined) return { column, rank };
    }
    return undefined;
  }

  /** Some column could stand for a field inside this sub-document. */
  hasPrefix(path: readonly string[]): boolean {
    if (this.exact.size === 0) return false;
    const prefixes = [`${path.join("_").toLowerCase()}_`, `${snakePath(path)}_`];
    return [...this.lowerCase.keys()].some((name) => prefixes.some((prefix) => name.startsWith(prefix)));
  }
}

const WRAPPERS = [
  "oid",
  "symbol",
  "numberInt",
  "numberLong",
  "numberDouble",
  "numberDecimal",
  "binary",
  "uuid",
  "code",
  "scope",
  "timestamp",
  "regularExpression",
  "regex",
  "dbPointer",
  "date",
  "minKey",
  "maxKey",
  "undefined",
  "rawString",
  "rawBson",
];
const LIKE_A_WRAPPER = new RegExp(`^\\$+(?:${WRAPPERS.join("|")})$`);

/** The name that a stored field has in JSON: one that could be taken for a type wrapper gains a `$`. */
export function escapeName(name: string): string {
  return LIKE_A_WRAPPER.test(name) ? `$${name}` : name;
}

/** The stored name of a JSON field. */
export function unescapeName(name: string): string {
  return name.startsWith("$$") && LIKE_A_WRAPPER.test(name) ? name.slice(1) : name;
}

/** Whether a JSON field marks a type, and so is no stored field. */
export function isWrapperName(name: string): boolean {
  return !name.startsWith("$$") && LIKE_A_WRAPPER.test(name);
}

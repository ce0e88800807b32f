const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Numbers become marked text, since JavaScript would round away just the differences that matter. */
function parseExactly(json: string): unknown {
  return JSON.parse(json.replace(STRING_OR_NUMBER, (token) => (token.startsWith('"') ? token : `"\\u0000${token}"`)));
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function walk(a: unknown, b: unknown): string[] | undefined {
  if (!isContainer(a) || !isContainer(b) || Array.isArray(a) !== Array.isArray(b)) return a === b ? undefined : [];
  for (const name of new Set([...Object.keys(a), ...Object.keys(b)])) {
    const rest = Object.hasOwn(a, name) && Object.hasOwn(b, name) ? walk(a[name], b[name]) : [];
    if (rest) return [name, ...rest];
  }
  return undefined;
}

/** The first path at which two JSON texts differ; empty if they differ at the top, or are not JSON. */
export function firstDifference(a: string | null, b: string | null): string[] {
  try {
    return walk(parseExactly(a ?? ""), parseExactly(b ?? "")) ?? [];
  } catch {
    return [];
  }
}

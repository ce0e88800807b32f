import type { Caveat } from "@mongo2yb/common/api";
import { oneLine } from "@mongo2yb/common/runtime";
import { wrap } from "./text.ts";

/** A section that ends with an empty line, or nothing. A statement is never wrapped, so that it can be copied. */
export function renderCaveats(caveats: Caveat[], width: number): string[] {
  const entries = caveats.flatMap(({ kind, namespace, detail, sql }) => [
    wrap(`- ${kind}: ${oneLine(`${namespace}: ${detail}`)}`, width),
    ...(sql === null ? [] : [`    ${oneLine(sql)};`]),
  ]);
  return entries.length > 0 ? ["Caveats", ...entries, ""] : [];
}

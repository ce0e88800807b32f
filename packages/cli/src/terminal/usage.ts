import type { FoundReference, TableUsage } from "@mongo2yb/common/api";
import { count, oneLine } from "@mongo2yb/common/runtime";
import { wrap } from "./text.ts";

/** What the application's authors need for their queries. Each section ends with an empty line. */
export function renderUsage({ references, indexExpressions }: TableUsage, width: number): string[] {
  const section = (title: string, entries: string[]): string[] => (entries.length > 0 ? [title, ...entries, ""] : []);
  // An expression is never wrapped, so that it can be copied.
  const expressions = indexExpressions.flatMap(({ table, index, expressions: keys, where }) => [
    wrap(`- ${oneLine(`${table}, index ${index}:`)}`, width),
    `    ${oneLine(keys.join(", ") + (where === null ? "" : ` WHERE ${where}`))}`,
  ]);
  return [
    ...section(
      "References",
      references.map((reference) => wrap(`- ${oneLine(describe(reference))}`, width)),
    ),
    ...section("To use these indexes, query by", expressions),
  ];
}

function describe({ namespace, field, to, values, dangling, danglingShare, exact, certain }: FoundReference): string {
  const share =
    dangling === 0 ? "none" : `${count(dangling)} (${(100 * danglingShare).toPrecision(danglingShare < 1 ? 2 : 3)}%)`;
  return `${namespace}.${field} ${certain ? "refers" : "may refer"} to ${to}: ${share} of ${count(values)} ${exact ? "" : "sampled "}values dangling`;
}

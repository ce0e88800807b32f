import type { IndexExpression } from "@mongo2yb/common/api";
import { displayName, type Engine, quoteName } from "@mongo2yb/common/postgres";
import { serves } from "../indexes/match.ts";
import { type Indexed, translateIndexes } from "../indexes/translate.ts";
import type { IndexState } from "./indexes.ts";

/** The indexes, built or coming, that a query uses only if it repeats their expressions or their condition. */
export function indexExpressions(
  indexed: Indexed,
  { present, failures, withIndexes }: IndexState,
  engine: Engine,
): IndexExpression[] {
  return translateIndexes(indexed, engine).flatMap(({ source, index, whyNotBuilt }) => {
    const isComing = !whyNotBuilt && withIndexes && !failures;
    if (!index || !(isComing || present.some((existing) => serves(existing, index)))) return [];
    const columns = index.table.columns.map(({ name }) => quoteName(name));
    const where = source.sparse ? undefined : index.predicate;
    if (index.keys.every(({ sql }) => columns.includes(sql)) && where === undefined) return [];
    const expressions = index.keys.map(({ sql, unfolded }) =>
      unfolded ? `lower(${withoutParentheses(unfolded)})` : withoutParentheses(sql),
    );
    return [
      {
        namespace: indexed.collection.namespace,
        table: displayName(index.table),
        index: source.name,
        expressions,
        where: where ?? null,
      },
    ];
  });
}

function withoutParentheses(key: string): string {
  return key.startsWith("(") ? key.slice(1, -1) : key;
}

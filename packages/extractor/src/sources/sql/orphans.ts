import type { Uncopyable } from "@mongo2yb/common/job";
import { type ConnectionPool, quoteName } from "@mongo2yb/common/postgres";
import { plural, type RunContext } from "@mongo2yb/common/runtime";
import { fromClause } from "./catalog.ts";
import { type Embedding, joinCondition, routesOf, type Shape } from "./shape.ts";

/** The rows of embedded tables that name no parent, and so are in no document. `isCollection` tells the tables that are also copied on their own. */
export async function findOrphans(
  pool: ConnectionPool,
  shape: Shape,
  isCollection: (table: string) => boolean,
  context: RunContext,
): Promise<Uncopyable[]> {
  const found: Uncopyable[] = [];
  for (const route of routesOf(shape)) {
    const [child, parent] = [route.at(-1) as Embedding, route.at(-2) ?? shape];
    const conditions = child.isEnforced
      ? child.link.filter(({ isNullable }) => isNullable).map(({ name }) => `c.${quoteName(name)} IS NULL`)
      : [`NOT EXISTS (SELECT FROM ${fromClause(parent.table)} p WHERE ${joinCondition(child, "c", "p")})`];
    if (conditions.length === 0) continue;
    const [row] = await pool.runLong<{ orphans: number }>(
      `SELECT count(*)::float8 AS orphans FROM ${fromClause(child.table)} c WHERE ${conditions.join(" OR ")}`,
      context,
    );
    if (!row?.orphans) continue;
    const { name } = child.table;
    const orphans = `${plural(row.orphans, "orphan row")} of ${name}, with no parent in ${parent.table.name}`;
    found.push({
      name: `${shape.table.name}.${child.path}`,
      ...(isCollection(name)
        ? { reason: `only the collection ${name} has the ${orphans}`, isElsewhere: true }
        : { reason: `NOT copied: ${orphans}. Name ${name} with --collection to copy all its rows as well` }),
    });
  }
  return found;
}

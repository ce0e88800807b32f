import type { Uncopyable } from "@mongo2yb/common/job";
import type { Sql } from "@mongo2yb/common/postgres";
import { type Shape, tablesOf } from "./shape.ts";

const HEIRS_QUERY = `
  WITH RECURSIVE heirs(parent, oid) AS (
    SELECT inhparent, inhrelid FROM pg_inherits WHERE inhparent = ANY ($1::oid[])
    UNION SELECT parent, inhrelid FROM heirs JOIN pg_inherits ON inhparent = heirs.oid)
  SELECT parent::regclass::text, c.oid, c.oid::regclass::text AS name
  FROM heirs JOIN pg_class c ON c.oid = heirs.oid WHERE NOT relispartition ORDER BY 1, 3`;

/** A query of a table also gives the rows of those that inherit from it, but its documents do not have them. `copied` are the oids of the job's collections. */
export async function findInheritingTables(sql: Sql, shape: Shape, copied: number[]): Promise<Uncopyable[]> {
  const { rows } = await sql.query<{ parent: string; oid: number; name: string }>(HEIRS_QUERY, [
    tablesOf(shape).map(({ oid }) => oid),
  ]);
  return rows.map(({ parent, oid, name }) => {
    const inherited = `rows of ${name}, which inherits from ${parent}`;
    return {
      name: `${shape.table.name}.${name}`,
      ...(copied.includes(oid)
        ? { reason: `only its own collection has the ${inherited}`, isElsewhere: true }
        : { reason: `NOT copied: any ${inherited}. Name it with --collection to copy it as a collection of its own` }),
    };
  });
}

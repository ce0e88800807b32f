import type { RunContext } from "../../runtime/context.ts";
import { Refusal } from "../../runtime/errors.ts";
import { someOf } from "../../runtime/text.ts";
import type { ConnectionPool } from "../pool.ts";
import { APPLICATION_NAME } from "../session.ts";
import type { TableName } from "../sql.ts";
import { currentPosition } from "./positions.ts";

/** A table whose changes must tell the old values of these columns. */
export interface ReplicatedTable extends TableName {
  oid: number;
  columns: string[];
}

/** What stands in the way of logical replication. */
export interface Obstacle {
  problem: string;
  statement?: string;
}

/** For a `WITH RECURSIVE`: each of the tables in `$1` as `root`, with the `oid` of itself and of each partition under it. */
export const PARTITION_TREE = `tree(root, oid) AS (
    SELECT oid, oid FROM pg_class WHERE oid = ANY ($1::oid[]) UNION ALL
    SELECT root, c.oid FROM tree JOIN pg_inherits ON inhparent = tree.oid JOIN pg_class c ON c.oid = inhrelid AND c.relispartition)`;

export async function findObstacles(
  pool: ConnectionPool,
  tables: ReplicatedTable[],
  hasSlot: boolean,
  context: RunContext,
): Promise<Obstacle[]> {
  const obstacles = [...(await ofServer(pool, hasSlot, context)), ...(await ofTables(pool, tables, hasSlot, context))];
  return [...new Map(obstacles.map((obstacle) => [obstacle.statement ?? obstacle.problem, obstacle])).values()];
}

/** `what` needs the replication, such as "--follow". */
export function refuseObstacles(what: string, obstacles: Obstacle[]): void {
  if (obstacles.length === 0) return;
  const statements = obstacles.flatMap(({ statement }) => (statement ? [`\n  ${statement};`] : []));
  throw new Refusal(
    `${what} needs logical replication, but ${someOf(
      obstacles.map(({ problem }) => problem),
      10,
    )}.`,
    statements.length > 0
      ? `Have an administrator run this, then run the command again:${statements.join("")}`
      : "Mend that, or do without it.",
  );
}

async function ofServer(pool: ConnectionPool, hasSlot: boolean, context: RunContext): Promise<Obstacle[]> {
  type Row = Record<"user" | "database" | "walLevel" | "standbys", string> &
    Record<"isStandby" | "mayReplicate" | "mayCreate", boolean> &
    Record<"slots" | "mostSlots", number>;
  const { rows } = await pool.sql(context).query<Row>(
    `SELECT quote_ident(current_user) AS user, quote_ident(current_database()) AS database, pg_is_in_recovery() AS "isStandby",
       current_setting('wal_level') AS "walLevel", current_setting('synchronous_standby_names') AS standbys,
       current_setting('max_replication_slots')::integer AS "mostSlots", (SELECT count(*)::integer FROM pg_replication_slots) AS slots,
       rolsuper OR rolreplication OR EXISTS (SELECT FROM pg_roles r WHERE rolname = 'rds_replication' AND pg_has_role(r.oid, 'USAGE')) AS "mayReplicate",
       has_database_privilege(current_database(), 'CREATE') AS "mayCreate"
     FROM pg_roles WHERE rolname = current_user`,
  );
  const { user, database, isStandby, walLevel, standbys, slots, mostSlots, mayReplicate, mayCreate } = rows[0] as Row;
  const { kind, version } = pool.engine;
  const obstacles: (Obstacle | false)[] = [
    isStandby && { problem: "this server is a standby" },
    kind === "postgresql" &&
      walLevel !== "logical" && {
        problem: `wal_level is ${walLevel}, and changing it takes a restart`,
        statement: "ALTER SYSTEM SET wal_level = logical",
      },
    kind === "yugabytedb" &&
      !(await currentPosition(pool, context)) && {
        problem: `YugabyteDB ${version} has no slots that count in hybrid time, as 2025.2 has`,
      },
    !hasSlot &&
      slots >= mostSlots && {
        problem: "no replication slot is free, and adding one takes a restart",
        statement: `ALTER SYSTEM SET max_replication_slots = ${mostSlots + 10}`,
      },
    // We confirm a commit only once we can see it, so the two would wait for each other.
    new RegExp(`\\*|\\b${APPLICATION_NAME}\\b`, "i").test(standbys) && {
      problem:
        "synchronous_standby_names would make mongo2yb a standby that commits wait for; name the real ones in it",
    },
    !mayReplicate && { problem: `${user} may not replicate`, statement: `ALTER ROLE ${user} REPLICATION` },
    !hasSlot &&
      !mayCreate && {
        problem: `${user} may not create a publication`,
        statement: `GRANT CREATE ON DATABASE ${database} TO ${user}`,
      },
  ];
  return obstacles.filter((obstacle) => obstacle !== false);
}

interface Partition extends TableName {
  root: number;
  oid: number;
  kind: string;
  isLogged: boolean;
  /** Null if it is the whole row. */
  identity: string[] | null;
  generated: string[];
  /** The statement that gives the user the owner's rights, but never those of a superuser. Null if it has them. */
  grant: string | null;
}

/** Once a table is published, the server refuses every update of it that it has no replica identity for. */
async function ofTables(
  pool: ConnectionPool,
  tables: ReplicatedTable[],
  hasSlot: boolean,
  context: RunContext,
): Promise<Obstacle[]> {
  const { rows } = await pool.sql(context).query<Partition>(
    `WITH RECURSIVE ${PARTITION_TREE}
     SELECT root, c.oid, relnamespace::regnamespace::text AS schema, quote_ident(relname) AS name, relkind::text AS kind,
       relpersistence = 'p' AS "isLogged",
       CASE WHEN relreplident <> 'f' THEN ARRAY(
         SELECT attname::text FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1])
         WHERE indrelid = c.oid AND indimmediate AND CASE relreplident WHEN 'n' THEN false WHEN 'i' THEN indisreplident ELSE indisprimary END
       ) END AS identity,
       ARRAY(SELECT attname::text FROM pg_attribute a WHERE attrelid = c.oid AND to_jsonb(a) ->> 'attgenerated' <> '') AS generated,
       CASE WHEN pg_has_role(relowner, 'USAGE') THEN NULL
         WHEN (SELECT rolsuper FROM pg_roles r WHERE r.oid = relowner) THEN format('ALTER TABLE %s OWNER TO %I', tree.oid::regclass, current_user)
         ELSE format('GRANT %s TO %I', relowner::regrole, current_user) END AS grant
     FROM tree JOIN pg_class c ON c.oid = tree.oid`,
    [tables.map(({ oid }) => oid)],
  );
  return tables.flatMap(({ oid: root, columns }) =>
    rows
      .filter((row) => row.root === root)
      .flatMap(({ oid, schema, name, kind, isLogged, identity, generated, grant }) => {
        const table = `${schema}.${name}`;
        const untold = columns.filter((column) => identity && !identity.includes(column));
        const obstacles: (Obstacle | false)[] = [
          !hasSlot &&
            oid === root &&
            grant !== null && { problem: `only its owner may publish ${table}`, statement: grant },
          kind === "p" &&
            pool.engine.postgresVersion < 130_000 && { problem: `${table} is partitioned, which takes PostgreSQL 13` },
          kind === "f" && { problem: `${table} is a foreign table` },
          !isLogged && { problem: `${table} is unlogged`, statement: `ALTER TABLE ${table} SET LOGGED` },
          columns.some((column) => generated.includes(column)) && {
            problem: `a key of ${table} is a generated column`,
          },
          kind === "r" &&
            untold.length > 0 && {
              problem: `a change to ${table} does not tell its old ${untold.join(" and ")}`,
              statement: `ALTER TABLE ${table} REPLICA IDENTITY FULL`,
            },
        ];
        return obstacles.filter((obstacle) => obstacle !== false);
      }),
  );
}

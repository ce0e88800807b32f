import { PassingFault, Refusal, type RunContext, retrying } from "@mongo2yb/common/runtime";
import { sqlStateOf } from "../target/faults.ts";
import { quoteName, quoteTable, type Sql } from "../target/sql.ts";
import type { Target } from "../target/target.ts";

/** Covers the tables below and the JSON in them. */
export const BOOKS_FORMAT = 1;

// On YugabyteDB the first key column is hashed, so the large tables begin their key with the document's.
const TABLES = {
  leases: "name text PRIMARY KEY, holder text NOT NULL, expires_at timestamptz NOT NULL",
  loads: "id text PRIMARY KEY, job text NOT NULL, epoch integer NOT NULL, details text NOT NULL",
  collections: "load_id text, topic text, details text NOT NULL, PRIMARY KEY (load_id, topic)",
  checkpoints: `topic text, partition integer, load_id text, epoch integer, next_offset bigint NOT NULL,
    written bigint NOT NULL DEFAULT 0, floor text NOT NULL, shadowed boolean NOT NULL DEFAULT false,
    lettered boolean NOT NULL DEFAULT false, tally text NOT NULL DEFAULT '{}',
    PRIMARY KEY (topic, partition, load_id, epoch)`,
  shadow: `key text COLLATE "C", topic text, load_id text, epoch integer, version text NOT NULL, state text NOT NULL,
    PRIMARY KEY (key, topic, load_id, epoch)`,
  dead_letters: `key text COLLATE "C", topic text, load_id text, epoch integer, namespace text NOT NULL,
    record_key bytea NOT NULL, value bytea NOT NULL, stamp text, reason text NOT NULL, partition integer NOT NULL,
    record_offset bigint, retries integer NOT NULL, tried_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (key, topic, load_id, epoch)`,
  job_log: "job text, name text, position bigint, entry text NOT NULL, PRIMARY KEY (job, name, position)",
  // Last, so that its row shows that the others are there.
  format: "version integer PRIMARY KEY",
};

/** What two processes see when they create the same thing at once. */
const RACE_STATES = new Set<unknown>(["23505", "42P06", "42P07", "42710"]);

/** Our own schema in the target. */
export class Books {
  readonly sql: Sql;
  private present = false;

  constructor(
    readonly target: Target,
    private readonly schema: string,
    readonly context: RunContext,
  ) {
    this.sql = target.sql(context);
  }

  table(name: keyof typeof TABLES): string {
    return `${quoteName(this.schema)}.${name}`;
  }

  /** Refuses books that a newer release wrote. */
  async exist(): Promise<boolean> {
    if (this.present) return true;
    const found = await this.sql.query<{ name: string | null }>("SELECT to_regclass($1) AS name", [
      this.table("format"),
    ]);
    if (!found.rows[0]?.name) return false;
    const { rows } = await this.sql.query<{ version: number | null }>(
      `SELECT max(version) AS version FROM ${this.table("format")}`,
    );
    const version = rows[0]?.version ?? 0;
    if (version > BOOKS_FORMAT) {
      throw new Refusal(
        `The bookkeeping in schema "${this.schema}" has format ${version}, written by a newer mongo2yb; ` +
          `this one reads up to format ${BOOKS_FORMAT}.`,
        "Upgrade mongo2yb, or name another schema in migration.checkpoint.keyspace.",
      );
    }
    this.present = version > 0;
    return this.present;
  }

  /** The lease that orders all other DDL lives here, so this DDL alone has to put up with a race. */
  create(): Promise<void> {
    return retrying(this.context, async () => {
      if (await this.exist()) return;
      try {
        await createSchema(this.sql, this.schema);
        for (const [name, columns] of Object.entries(TABLES)) {
          await this.sql.query(`CREATE TABLE IF NOT EXISTS ${this.table(name as keyof typeof TABLES)} (${columns})`);
        }
        await this.sql.query(`INSERT INTO ${this.table("format")} VALUES ($1) ON CONFLICT DO NOTHING`, [BOOKS_FORMAT]);
      } catch (error) {
        if (!RACE_STATES.has(sqlStateOf(error))) throw error;
        throw new PassingFault("Another process is creating the bookkeeping", "Run the same command again.");
      }
    });
  }

  /** Refuses unless the user may create tables in our schema and in these, or may create those that are missing. */
  async checkRights(schemas: string[]): Promise<void> {
    const wanted = [...new Set((await this.exist()) ? schemas : [this.schema, ...schemas])];
    const { rows } = await this.sql.query<{ name: string; present: boolean; user: string; database: string }>(
      `SELECT name, n.oid IS NOT NULL AS present, current_user AS user, current_database() AS database
       FROM unnest($1::text[]) AS name LEFT JOIN pg_namespace n ON n.nspname = name
       WHERE NOT coalesce(has_schema_privilege(n.oid, 'CREATE'), has_database_privilege(current_database(), 'CREATE'))`,
      [wanted],
    );
    const [first] = rows;
    if (!first) return;
    const user = quoteName(first.user);
    const grants = rows.map(({ name, present }) =>
      present
        ? `GRANT USAGE, CREATE ON SCHEMA ${quoteName(name)} TO ${user};`
        : `CREATE SCHEMA ${quoteName(name)} AUTHORIZATION ${user};`,
    );
    throw new Refusal(
      `The user ${user} has no permission to create tables in ${rows.map(({ name }) => `schema ${quoteName(name)}`).join(" or ")}.`,
      `Have an admin run this in the database ${quoteName(first.database)}:\n  ${grants.join("\n  ")}`,
    );
  }

  /** Refuses unless the user may read and change the rows of these tables, which are someone else's. */
  async checkRowRights(tables: { schema: string; name: string }[]): Promise<void> {
    if (tables.length === 0) return;
    const { rows } = await this.sql.query<{ name: string; rights: string; user: string }>(
      `SELECT name, string_agg(r, ', ' ORDER BY place) AS rights, current_user AS user
       FROM unnest($1::text[]) AS name, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) WITH ORDINALITY AS w(r, place)
       WHERE NOT has_table_privilege(to_regclass(name), r) GROUP BY name ORDER BY name`,
      [tables.map(quoteTable)],
    );
    if (rows.length === 0) return;
    const grants = rows.map(({ name, rights, user }) => `GRANT ${rights} ON ${name} TO ${quoteName(user)};`);
    throw new Refusal(
      `The user has no permission to load ${rows.map(({ name }) => name).join(", ")}.`,
      `Have the owner run:\n  ${grants.join("\n  ")}`,
    );
  }
}

/** Looks first, because even `IF NOT EXISTS` needs the right to create. */
export async function createSchema(sql: Sql, schema: string): Promise<void> {
  const found = await sql.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", [schema]);
  if (found.rowCount === 0) await sql.query(`CREATE SCHEMA IF NOT EXISTS ${quoteName(schema)}`);
}

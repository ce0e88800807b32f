import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { quoteName, type Sql, sqlStateOf } from "@mongo2yb/common/postgres";
import { Refusal, type RunContext, retrying, TransientError } from "@mongo2yb/common/runtime";

/** Covers the tables below and the JSON in them. */
export const BOOKKEEPING_FORMAT = 3;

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
  format: "version integer PRIMARY KEY",
  // Since format 2:
  row_owners: `key text COLLATE "C", table_id text, load_id text NOT NULL, origin text NOT NULL,
    PRIMARY KEY (key, table_id)`,
  saved_rows: `job text NOT NULL, saved_at timestamptz NOT NULL DEFAULT now(), table_name text NOT NULL,
    action text NOT NULL, row_json json NOT NULL, row_text text NOT NULL`,
  inspections: "load_id text PRIMARY KEY, epoch integer NOT NULL, details text NOT NULL",
  // Since format 3:
  preparations: "load_id text, topic text, epoch integer NOT NULL, details text NOT NULL, PRIMARY KEY (load_id, topic)",
};

/** Those of `checkpoints` since format 2, and the others since 3. Without defaults, which older YugabyteDB releases do not fill in. */
const ADDED_COLUMNS = {
  checkpoints: ["sharing text", "cut_over boolean", "swept_run integer", "witness text"],
  shadow: ["kind text"],
  dead_letters: ["violation text"],
};

/** What two processes see when they create the same thing at once. */
const RACE_STATES = new Set<unknown>(["23505", "42P06", "42P07", "42701", "42710"]);

/** The schemas of `mongo2yb doctor` come and go, and share no table with anyone. */
export const SCRATCH_PREFIX = "mongo2yb_doctor_";

/** The schema in the target that holds our bookkeeping. */
export class StateSchema {
  readonly sql: Sql;
  private knownFormat = 0;

  constructor(
    readonly pool: ConnectionPool,
    readonly schema: string,
    readonly leaseSeconds: number,
    readonly context: RunContext,
  ) {
    this.sql = pool.sql(context);
  }

  table(name: keyof typeof TABLES): string {
    return `${quoteName(this.schema)}.${name}`;
  }

  async exist(): Promise<boolean> {
    return this.knownFormat > 0 || (await this.format()) > 0;
  }

  async mayWrite(name: keyof typeof TABLES): Promise<boolean> {
    const { rowCount } = await this.sql.query(
      "SELECT WHERE has_table_privilege(to_regclass($1), 'UPDATE') AND current_setting('transaction_read_only') = 'off'",
      [this.table(name)],
    );
    return rowCount > 0;
  }

  /** 0 if there is no bookkeeping. Refuses any that a newer release wrote. */
  async format(): Promise<number> {
    if (this.knownFormat === BOOKKEEPING_FORMAT) return BOOKKEEPING_FORMAT;
    const found = await this.sql.query<{ name: string | null }>("SELECT to_regclass($1) AS name", [
      this.table("format"),
    ]);
    if (!found.rows[0]?.name) return 0;
    const { rows } = await this.sql.query<{ version: number | null }>(
      `SELECT max(version) AS version FROM ${this.table("format")}`,
    );
    const version = rows[0]?.version ?? 0;
    if (version > BOOKKEEPING_FORMAT) {
      throw new Refusal(
        `The bookkeeping in schema "${this.schema}" has format ${version}, written by a newer mongo2yb; ` +
          `this one reads up to format ${BOOKKEEPING_FORMAT}.`,
        "Upgrade mongo2yb, or name another schema in migration.checkpoint.keyspace.",
      );
    }
    this.knownFormat = version;
    return version;
  }

  /** The lease that orders all other DDL lives here, so this DDL alone has to put up with a race. */
  create(): Promise<void> {
    return retrying(this.context, async () => {
      if (await this.exist()) return;
      try {
        await createSchema(this, this.schema);
        await this.addWhatIsMissing();
        await this.declareFormat();
      } catch (error) {
        if (!RACE_STATES.has(sqlStateOf(error))) throw error;
        throw new TransientError("Another process is creating the bookkeeping", "Run the same command again.");
      }
    });
  }

  async addWhatIsMissing(): Promise<void> {
    for (const [name, columns] of Object.entries(TABLES)) {
      await this.pool.runDdl(
        `CREATE TABLE IF NOT EXISTS ${this.table(name as keyof typeof TABLES)} (${columns})`,
        this.context,
      );
    }
    for (const [name, columns] of Object.entries(ADDED_COLUMNS)) {
      const additions = columns.map((column) => `ADD COLUMN IF NOT EXISTS ${column}`).join(", ");
      await this.pool.runDdl(`ALTER TABLE ${this.table(name as keyof typeof TABLES)} ${additions}`, this.context);
    }
  }

  /** The last step of creating or upgrading, so that its row shows that all else is there. */
  async declareFormat(): Promise<void> {
    await this.sql.query(`INSERT INTO ${this.table("format")} VALUES ($1) ON CONFLICT DO NOTHING`, [
      BOOKKEEPING_FORMAT,
    ]);
  }

  /** This schema and those under any other migration.checkpoint.keyspace that we may use, in a fixed order. */
  async withNeighbours(): Promise<StateSchema[]> {
    if (this.schema.startsWith(SCRATCH_PREFIX)) return [this];
    const { rows } = await this.sql.query<{ schema: string }>(
      `SELECT n.nspname AS schema FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
       WHERE c.relname = ANY ($2::name[]) AND n.nspname <> $1 AND has_schema_privilege(n.oid, 'USAGE')
       GROUP BY n.nspname HAVING count(*) = cardinality($2::name[]) AND bool_and(has_table_privilege(c.oid, 'UPDATE'))`,
      [this.schema, ["leases", "loads", "collections", "checkpoints", "shadow", "format"]],
    );
    const others = rows
      .filter(({ schema }) => !schema.startsWith(SCRATCH_PREFIX))
      .map(({ schema }) => new StateSchema(this.pool, schema, this.leaseSeconds, this.context));
    return [this, ...others].sort((a, b) => (a.schema < b.schema ? -1 : 1));
  }
}

/** Looks first, because even `IF NOT EXISTS` needs the right to create. */
export async function createSchema({ sql, pool, context }: StateSchema, schema: string): Promise<void> {
  const found = await sql.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", [schema]);
  if (found.rowCount === 0) await pool.runDdl(`CREATE SCHEMA IF NOT EXISTS ${quoteName(schema)}`, context);
}

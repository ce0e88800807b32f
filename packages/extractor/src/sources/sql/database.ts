import { ConnectionPool, optional } from "@mongo2yb/common/postgres";
import { Failure, Refusal, type RunContext, someOf } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { type Catalog, readCatalog, type Table } from "./catalog.ts";
import { embeddedIn, type Shape, shapeOf } from "./shape.ts";

/** How long what the catalog said is taken to hold. */
const CATALOG_MS = 1000;
const SESSIONS = 5;

/** One schema of an SQL database. */
export class SourceDatabase {
  private known: { at: number; catalog: Promise<Catalog> } | undefined;

  private constructor(
    readonly pool: ConnectionPool,
    readonly settings: Settings,
    readonly context: RunContext,
    private readonly id: string,
  ) {}

  static async open(settings: Settings, context: RunContext): Promise<SourceDatabase> {
    const pool = await ConnectionPool.open("source", settings, SESSIONS, context);
    try {
      // Two servers that were set up alike have the same oids.
      const [system] = await optional<{ id: string }>(
        pool.sql(context),
        "SELECT system_identifier::text AS id FROM pg_control_system()",
      );
      const {
        rows: [database],
      } = await pool.sql(context).query<{ oid: number; schemas: string[] }>(
        `SELECT oid, ARRAY(SELECT nspname::text FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)' ORDER BY 1) AS schemas
         FROM pg_database WHERE datname = current_database()`,
      );
      const schema = settings.get("sql.schema");
      if (!database?.schemas.includes(schema))
        throw new Refusal(
          `The source has no schema "${schema}".`,
          `Set sql.schema to one of: ${someOf(database?.schemas ?? [])}`,
        );
      return new SourceDatabase(pool, settings, context, `${system?.id ?? ""}.${database.oid}`);
    } catch (error) {
      pool.close();
      throw error;
    }
  }

  /** Tells a table from any other, of this server or another. */
  uuidOf({ oid }: Table): string {
    return `${this.id}.${oid}`;
  }

  catalog(mostAgeMs = CATALOG_MS): Promise<Catalog> {
    if (!this.known || performance.now() - this.known.at >= mostAgeMs)
      this.known = {
        at: performance.now(),
        catalog: readCatalog(this.pool.sql(this.context), this.pool.engine, this.settings.get("sql.schema")),
      };
    return this.known.catalog;
  }

  async shapeOf(name: string): Promise<Shape> {
    const catalog = await this.catalog();
    const table = catalog.get(name);
    if (table) return shapeOf(table, catalog, this.settings);
    throw new Failure(
      `The table ${name} is no longer in the source.`,
      "Add --catch-up to make the target match what is there now, or copy afresh with `mongo2yb migrate --restart`.",
    );
  }

  /** The shapes of those that are still there. One try. */
  async readShapes(names: string[]): Promise<Map<string, Shape>> {
    const { settings } = this;
    const tables = names.flatMap((name) => [name, ...embeddedIn(name, settings)]);
    const catalog = await this.pool.tryTransaction((session) =>
      readCatalog(session, this.pool.engine, settings.get("sql.schema"), tables),
    );
    return new Map(
      [...catalog].flatMap(([name, table]) =>
        names.includes(name) ? [[name, shapeOf(table, catalog, settings)]] : [],
      ),
    );
  }
}

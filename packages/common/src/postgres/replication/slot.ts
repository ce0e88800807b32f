import type { Version } from "../../records/header.ts";
import { type RunContext, stopIfAsked } from "../../runtime/context.ts";
import { retrying } from "../../runtime/retry.ts";
import { pause } from "../../runtime/waiting.ts";
import { optional } from "../engine.ts";
import { isAlreadyThere } from "../errors.ts";
import type { ConnectionPool } from "../pool.ts";
import { quoteTable, type TableName } from "../sql.ts";
import { untilWritersEnd, versionOfLsn } from "./positions.ts";

const POLL_MS = 100;

export interface SlotState {
  /** Everything up to here is given up. */
  confirmed: Version;
  isActive: boolean;
  /** The server no longer has all that the slot needs. */
  isLost: boolean;
  /** Of the log that the server keeps for it. YugabyteDB does not tell. */
  retainedBytes: number | null;
}

/** A replication slot and the publication of the same name. The name has only letters, digits and `_`. */
export class Slot {
  constructor(
    readonly pool: ConnectionPool,
    readonly name: string,
  ) {}

  /** Undefined if there is none, or while it is being made. */
  async state(context: RunContext): Promise<SlotState | undefined> {
    const retained = this.isOnYugabyte ? "NULL" : "pg_wal_lsn_diff(pg_current_wal_lsn(), restart_lsn)";
    const {
      rows: [row],
    } = await this.pool.sql(context).query<Omit<SlotState, "confirmed"> & { lsn: string }>(
      `SELECT confirmed_flush_lsn::text AS lsn, active AS "isActive", ${this.isLost} AS "isLost", ${retained}::float8 AS "retainedBytes"
       FROM pg_replication_slots s WHERE ${this.isOurs} AND confirmed_flush_lsn IS NOT NULL`,
    );
    if (!row) return undefined;
    const { lsn, ...state } = row;
    return { ...state, confirmed: versionOfLsn(lsn) };
  }

  /** The oids of the tables. */
  async published(context: RunContext): Promise<number[]> {
    const { rows } = await this.pool
      .sql(context)
      .query<{ oid: number }>(
        `SELECT prrelid AS oid FROM pg_publication_rel JOIN pg_publication p ON p.oid = prpubid WHERE pubname = '${this.name}'`,
      );
    return rows.map(({ oid }) => oid);
  }

  /** Records the changes to these tables from now on, if it does not yet. A read that begins afterwards sees all others. */
  async begin(tables: (TableName & { oid: number })[], context: RunContext): Promise<SlotState> {
    const { pool, name } = this;
    await this.dropSlot(this.isLost, context);
    const tolerate = (error: unknown): void => {
      if (!isAlreadyThere(error)) throw error;
    };
    // Before the slot, which looks it up as of each change.
    await pool.runDdl(`CREATE PUBLICATION ${name}`, context).catch(tolerate);
    const published = await this.published(context);
    const added = new Set(
      tables.filter(({ oid }) => !published.includes(oid)).map((table) => `ONLY ${quoteTable(table)}`),
    );
    if (added.size > 0)
      await pool.runDdl(`ALTER PUBLICATION ${name} ADD TABLE ${[...added].join(", ")}`, context).catch(tolerate);
    await untilWritersEnd(pool, context);
    for (;;) {
      const state = await this.state(context);
      if (state) {
        await untilWritersEnd(pool, context);
        return state;
      }
      await retrying(context, () => this.create(context)).catch((error: unknown) => {
        tolerate(error);
        return pause(POLL_MS, context.signal);
      });
    }
  }

  /** Returns whether there was anything to drop. */
  async drop(context: RunContext): Promise<boolean> {
    // Not every release of YugabyteDB has the statements.
    const found = await optional(
      this.pool.sql(context),
      `SELECT FROM pg_replication_slots WHERE ${this.isOurs} UNION ALL SELECT FROM pg_publication WHERE pubname = '${this.name}'`,
    );
    if (found.length === 0) return false;
    await this.dropSlot("true", context);
    await this.pool.runDdl(`DROP PUBLICATION IF EXISTS ${this.name}`, context);
    return true;
  }

  /** A reader that is frozen, or whose machine has gone, would keep the slot for a minute. */
  async endReader(context: RunContext, condition = "true"): Promise<void> {
    await optional(
      this.pool.sql(context),
      `SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots s WHERE ${this.isOurs} AND active AND ${condition}`,
    );
  }

  private get isOnYugabyte(): boolean {
    return this.pool.engine.kind === "yugabytedb";
  }

  private get isOurs(): string {
    return `slot_name = '${this.name}' AND database = current_database()`;
  }

  /** Older releases lack the column. */
  private get isLost(): string {
    return `(to_jsonb(s) ->> 'wal_status' IS NOT DISTINCT FROM 'lost' OR NOT EXISTS (SELECT FROM pg_publication WHERE pubname = '${this.name}'))`;
  }

  private async dropSlot(condition: string, context: RunContext): Promise<void> {
    await this.endReader(context, condition);
    await this.pool.runDdl(
      `SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots s WHERE ${this.isOurs} AND ${condition}`,
      context,
    );
  }

  /** The server waits for every open transaction that writes, in any database. */
  private async create(context: RunContext): Promise<void> {
    stopIfAsked(context);
    const session = await this.pool.connectToReplicate();
    const options = this.isOnYugabyte ? "yboutput HYBRID_TIME" : "pgoutput NOEXPORT_SNAPSHOT";
    const stop = (): void => session.destroy();
    context.signal.addEventListener("abort", stop);
    try {
      await session.configure({ statement_timeout: "0", lock_timeout: "0" });
      context.log("info", `Creating the replication slot ${this.name}, once the open transactions have ended`);
      await session.replicate(`CREATE_REPLICATION_SLOT ${this.name} LOGICAL ${options}`).ended;
    } finally {
      context.signal.removeEventListener("abort", stop);
      session.close();
    }
  }
}

import pg from "pg";
import { waitFor } from "./wait-for.ts";

async function asAdmin(url: string, work: (client: pg.Client) => Promise<unknown>): Promise<void> {
  const client = new pg.Client({ connectionString: url }).on("error", () => {});
  await client.connect();
  await work(client).finally(() => client.end());
}

export function administer(url: string, statement: string): Promise<void> {
  return asAdmin(url, (client) => client.query(statement));
}

/** One at a time, since YugabyteDB 2026.1 fails concurrent ones. Releases that lack the lock do not need it. */
export function createDatabase(url: string, name: string, options = ""): Promise<void> {
  return asAdmin(url, async (client) => {
    await client.query("SELECT pg_advisory_lock(0)").catch(() => {});
    await client.query(`CREATE DATABASE ${name} ${options}`);
  });
}

/** PostgreSQL 11 has no WITH (FORCE). */
export function dropDatabase(url: string, name: string): Promise<void> {
  return asAdmin(url, async (client) => {
    await client.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", [name]);
    const slots = "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = $1";
    await waitFor("its slots to be free", () => client.query(slots, [name]), 5000);
    await client.query(`DROP DATABASE ${name}`);
  });
}

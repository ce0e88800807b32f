import { randomUUID } from "node:crypto";
import { finished } from "node:stream/promises";
import { setTimeout } from "node:timers/promises";
import { Client } from "pg";
import { from as copyFrom } from "pg-copy-streams";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { createDatabase, dropDatabase, withDatabase } from "../harness/index.ts";
import { createHold, startFaultProxy, startTcpProxy, startYugabyteProxy } from "./index.ts";
import type { RunningProxy } from "./link.ts";

const database = `proxies_${randomUUID().slice(0, 8)}`;
const targetUrl = withDatabase(inject("servers").targetUrl, database);
const clientOf = (url: string) => new Client({ connectionString: url });
const direct = clientOf(targetUrl);

beforeAll(async () => {
  await createDatabase(inject("servers").targetUrl, database);
  await direct.connect();
  await direct.query("CREATE TABLE notes (note text)");
});

afterAll(async () => {
  await direct.end();
  await dropDatabase(inject("servers").targetUrl, database);
});

async function connectThrough(proxy: RunningProxy): Promise<Client> {
  onTestFinished(proxy.close);
  const client = clientOf(proxy.url).on("error", () => {});
  await client.connect();
  return client;
}

const copy = (client: Client, sql: string, rows: string) => finished(client.query(copyFrom(sql)).end(rows));
const isStored = async (note: string) =>
  (await direct.query("SELECT FROM notes WHERE note = $1", [note])).rowCount === 1;

describe("the YugabyteDB proxy", () => {
  test("records YSQL, and runs it without touching names or data", async () => {
    const proxy = await startYugabyteProxy(targetUrl);
    const client = await connectThrough(proxy);
    const statements = [
      `CREATE TABLE t (hash text, "b HASH" int, c text DEFAULT '(x HASH)', PRIMARY KEY ((hash, "b HASH") HASH, c ASC))
         WITH (COLOCATION = false) SPLIT INTO 4 TABLETS`,
      "CREATE INDEX NONCONCURRENTLY ON t ((hash || c) HASH, c DESC) SPLIT INTO 2 TABLETS",
      "CREATE INDEX ON t (lower(c) HASH)",
    ];
    for (const statement of statements) await client.query(statement);
    await copy(client, `COPY t (hash, "b HASH") FROM STDIN WITH (FORMAT csv, ROWS_PER_TRANSACTION 0)`, "a,1\n");
    const select = "SELECT c FROM t WHERE yb_hash_code(hash) BETWEEN $1 AND $2";
    expect((await client.query(select, [0, 65535])).rows).toEqual([{ c: "(x HASH)" }]);
    expect(proxy.statements).toEqual([...statements, expect.stringContaining("ROWS_PER_TRANSACTION 0"), select]);
  });

  test("has YugabyteDB's faults", async () => {
    const proxy = await startYugabyteProxy(targetUrl);
    const client = await connectThrough(proxy);
    const first = async (sql: string) => Object.values((await client.query(sql)).rows[0])[0];
    await client.query("CREATE TABLE prices (id int, price numeric, fixed numeric(5,2), PRIMARY KEY (id HASH))");
    await client.query("INSERT INTO prices VALUES (1, 19.90, 19.90), (2, 100, 100), (3, 100.0, 1)");
    expect(await first("SELECT string_agg(concat(price, '/', fixed), ' ' ORDER BY id) FROM prices")).toBe(
      "19.9/19.90 100/100.00 100/1.00",
    );
    expect(await first("SELECT indoption::text FROM pg_index WHERE indrelid = 'prices'::regclass")).toBe("4");
    expect(await first("SELECT count(*) FROM prices WHERE yb_hash_code(id) < 65536")).toBe("0");

    await expect(client.query("CREATE UNIQUE INDEX ON prices (price)")).rejects.toMatchObject({ code: "23505" });
    proxy.cluster.failingIndexBuilds = 1;
    await expect(client.query("CREATE INDEX ON prices (fixed)")).rejects.toMatchObject({ code: "XX000" });
    expect(await first("SELECT count(*) FROM pg_index WHERE NOT indisvalid")).toBe("2");

    await client.query("BEGIN ISOLATION LEVEL READ COMMITTED");
    await client.query("SELECT FROM prices");
    await direct.query("UPDATE prices SET fixed = 2");
    await expect(client.query("DELETE FROM prices")).rejects.toMatchObject({ code: "40001" });
    await client.query("ROLLBACK; SET statement_timeout = 10");
    await expect(client.query("SELECT pg_sleep(5)")).rejects.toMatchObject({ code: "XX000" });
  });

  test("stands in for YugabyteDB's functions and settings", async () => {
    const proxy = await startYugabyteProxy(targetUrl, { colocated: true });
    const client = await connectThrough(proxy);
    const setting = "current_setting('yb_insert_on_conflict_read_batch_size', true)";
    const { rows } = await client.query(
      `SELECT version(), yb_is_database_colocated(), ${setting}, port FROM yb_servers() LIMIT 1`,
    );
    expect(rows).toEqual([
      {
        version: expect.stringContaining("15.12-YB-2025.2.8.0-b0"),
        yb_is_database_colocated: true,
        current_setting: "1024",
        port: `${proxy.port}`,
      },
    ]);
    await client.query("SET yb_insert_on_conflict_read_batch_size = 7");
    expect((await client.query(`SELECT ${setting} AS size`)).rows).toEqual([{ size: "7" }]);
  });
});

describe("the fault proxy", () => {
  test.for<[string, (client: Client) => Promise<unknown>]>([
    ["Query", (client) => client.query("SELECT 1")],
    ["Bind", (client) => client.query("SELECT $1", [1])],
    ["CopyData", (client) => copy(client, "COPY notes FROM STDIN", "failed\n")],
    ["CopyDone", (client) => copy(client, "COPY notes FROM STDIN", "failed\n")],
  ])("fails a statement at its %s, which aborts the transaction", async ([victim, run]) => {
    const proxy = await startFaultProxy(targetUrl);
    const client = await connectThrough(proxy);
    await client.query("BEGIN");
    proxy.hook = ({ kind }) => (kind === victim ? { fail: "40001" } : "pass");
    await expect(run(client)).rejects.toMatchObject({ code: "40001" });
    proxy.hook = undefined;
    expect((await client.query("COMMIT")).command).toBe("ROLLBACK");
  });

  test("holds a COMMIT, then loses its answer", async () => {
    const hold = createHold();
    const proxy = await startFaultProxy(targetUrl, ({ sql }) => (sql === "COMMIT" ? hold.wait() : "pass"));
    const client = await connectThrough(proxy);
    await client.query("BEGIN");
    await client.query("INSERT INTO notes VALUES ($1)", ["doubtful"]);
    const commit = client.query("COMMIT");
    await hold.reached;
    expect(await isStored("doubtful")).toBe(false);
    hold.release("lose-answer");
    await expect(commit).rejects.toThrow();
    expect(await isStored("doubtful")).toBe(true);
    expect(proxy.roundTrips).toBe(3);
  });
});

describe("the TCP proxy", () => {
  test("delays and throttles", async () => {
    const proxy = await startTcpProxy(targetUrl, { delayMs: 50, bytesPerSecond: 2e6 });
    const client = await connectThrough(proxy);
    const before = { ...proxy.imposed };
    // Timers fire in the order in which they are due, however busy the machine is.
    const first = await Promise.race([client.query("SELECT repeat('x', 200000)"), setTimeout(145, "the timer")]);
    expect(first).toBe("the timer");
    await client.query("SELECT 1");
    expect(proxy.imposed.delayMs - before.delayMs).toBe(100);
    expect(proxy.imposed.transferMs - before.transferMs).toBeCloseTo(100, -1);
  });

  test("goes silent without closing", async () => {
    const proxy = await startTcpProxy(targetUrl);
    onTestFinished(proxy.close);
    const client = new Client({ connectionString: proxy.url, query_timeout: 200 }).on("error", () => {});
    await client.connect();
    proxy.silence();
    await expect(client.query("SELECT 1")).rejects.toThrow("timeout");
  });
});

import { LOOPBACK } from "../servers/ports.ts";
import { type RunningProxy, startProxy } from "./link.ts";
import { parseMessage, queryMessage, readParse, readQuery } from "./postgres-messages.ts";
import { type ClientMessage, relayPostgres } from "./postgres-relay.ts";
import { translateYsql, type YugabyteCluster } from "./yugabyte-dialect.ts";

export interface YugabyteProxy extends RunningProxy {
  /** Each statement run so far, as the client wrote it. */
  statements: string[];
  /** May be changed at any time. `servers` starts as this proxy alone. */
  cluster: YugabyteCluster;
}

/** What `version()` returns on a release such as `2025.2.8.0`. */
export function yugabyteVersion(release: string): string {
  const postgres = Number.parseInt(release, 10) >= 2025 ? "15.12" : "11.2";
  return `PostgreSQL ${postgres}-YB-${release}-b0 on x86_64-pc-linux-gnu, compiled by clang, 64-bit`;
}

/**
 * Makes PostgreSQL pass for YugabyteDB, so that the code for YugabyteDB is executed and its SQL can be inspected.
 * It imitates the syntax only: not the storage, the errors or the transactions.
 */
export async function startYugabyteProxy(
  upstreamUrl: string,
  options: Partial<YugabyteCluster> = {},
): Promise<YugabyteProxy> {
  const statements: string[] = [];

  function fromClient({ kind, sql, bytes }: ClientMessage): Buffer {
    if (sql !== undefined) statements.push(sql);
    if (kind === "Query") return queryMessage(translateYsql(readQuery(bytes), cluster));
    if (kind !== "Parse") return bytes;
    const parse = readParse(bytes);
    return parseMessage(parse.name, translateYsql(parse.sql, cluster), parse.parameterTypes);
  }

  const proxy = await startProxy(upstreamUrl, (link) => relayPostgres(link, { fromClient }));
  const cluster: YugabyteCluster = {
    version: yugabyteVersion("2025.2.8.0"),
    servers: [{ host: LOOPBACK, port: proxy.port }],
    colocated: false,
    settings: { yb_insert_on_conflict_read_batch_size: "1024" },
    ...options,
  };
  return { ...proxy, statements, cluster };
}

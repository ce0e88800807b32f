import { chmod, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { makeScratchDirectory } from "./leftovers.ts";
import { LOOPBACK, reservePort } from "./ports.ts";
import { NOBODY } from "./postgres.ts";
import { requireProgram } from "./programs.ts";
import { type PrivateServer, serverProcess, startCluster } from "./server-process.ts";

/** PgBouncer in transaction mode, before the database at `upstreamUrl`. Its clients share `poolSize` connections. */
export async function startPgBouncer(upstreamUrl: string, poolSize: number): Promise<PrivateServer & { url: string }> {
  const directory = makeScratchDirectory("pgbouncer", NOBODY && "/tmp");
  await chmod(directory, 0o755);
  const url = new URL(upstreamUrl);
  const port = await reservePort();
  const password = url.password && `password=${decodeURIComponent(url.password)}`;
  const file = join(directory, "pgbouncer.ini");
  const lines = [
    "[databases]",
    `* = host=${url.hostname} port=${url.port} user=${url.username} ${password}`,
    "[pgbouncer]",
    `listen_addr = ${LOOPBACK}`,
    `listen_port = ${port}`,
    "unix_socket_dir =",
    "auth_type = any",
    "pool_mode = transaction",
    `default_pool_size = ${poolSize}`,
  ];
  await writeFile(file, lines.join("\n"), { mode: 0o644 });
  const pooler = serverProcess({
    name: "PgBouncer",
    program: requireProgram("pgbouncer"),
    args: [file],
    options: { ...NOBODY, cwd: directory },
    logFile: join(directory, "pgbouncer.log"),
    readyText: "process up",
  });
  url.host = `${LOOPBACK}:${port}`;
  return { ...(await startCluster({ kind: "PgBouncer", directory, processes: [pooler] })), url: url.href };
}

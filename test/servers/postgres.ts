import { chown, cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { embeddedPostgres, installedPostgres, OLD_VERSIONS, oldPostgres } from "./binaries.ts";
import { createAuthority } from "./certificates.ts";
import { makeScratchDirectory } from "./leftovers.ts";
import { LOOPBACK, reservePort } from "./ports.ts";
import { requireProgram, run } from "./programs.ts";
import { type PrivateServer, serverProcess, startCluster } from "./server-process.ts";

export interface PostgresOptions {
  /** Demands TLS and a SCRAM password. */
  secure?: boolean;
  /** Makes the certificate out to this host name instead of this machine: `verify-ca` passes, `verify-full` fails. */
  certificateHost?: string;
  /** For the benchmark: large buffers, and durable commits. */
  tuned?: boolean;
}

export interface PostgresServer extends PrivateServer {
  /** Logs in as the superuser. On a secure server it has the password, but no TLS settings. */
  url: string;
}

export interface SecurePostgresServer extends PostgresServer {
  caFile: string;
}

const PASSWORD = "postgres-test-secret";
const TUNED = { shared_buffers: "1GB", max_wal_size: "8GB" };
// Without fsync the data still survives a killed server, though not a crashed machine.
const QUICK = { fsync: "off", dynamic_shared_memory_type: "mmap" };

/** PostgreSQL refuses to run as root. */
export const NOBODY = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

async function handOver(...paths: string[]): Promise<void> {
  if (NOBODY) await Promise.all(paths.map((path) => chown(path, NOBODY.uid, NOBODY.gid)));
}

async function binDirectory(directory: string): Promise<string> {
  const installed = OLD_VERSIONS ? undefined : installedPostgres();
  if (installed !== undefined) return installed;
  const fetched = await (OLD_VERSIONS ? oldPostgres() : embeddedPostgres());
  if (!NOBODY) return join(fetched, "bin");
  // Root's cache is closed to other users.
  const copy = join(directory, "postgresql");
  await cp(fetched, copy, { recursive: true, verbatimSymlinks: true });
  return join(copy, "bin");
}

async function prepareSecurity(directory: string, certificateHost: string | undefined) {
  const { caFile, issue } = await createAuthority(directory);
  const { certFile, keyFile } = await issue(certificateHost ?? LOOPBACK, certificateHost && `DNS:${certificateHost}`);
  const [passwordFile, hbaFile] = [join(directory, "password"), join(directory, "hba.conf")];
  await writeFile(passwordFile, PASSWORD);
  await writeFile(hbaFile, `hostssl all all ${LOOPBACK}/32 scram-sha-256\n`);
  await handOver(certFile, keyFile, passwordFile, hbaFile);
  return {
    caFile,
    initArgs: ["--auth=scram-sha-256", `--pwfile=${passwordFile}`],
    settings: { ssl: "on", ssl_cert_file: certFile, ssl_key_file: keyFile, hba_file: hbaFile },
  };
}

/** Each backend leads its own process group, and would finish its statement if only the postmaster died. */
async function killBackends(postmaster: number): Promise<void> {
  const pgrep = requireProgram("pgrep");
  process.kill(postmaster, "SIGSTOP");
  // A stopped parent reaps nobody, so none of these ids can have been reused.
  const children = await run(pgrep, ["-P", `${postmaster}`]);
  for (const pid of children.trim().split("\n")) process.kill(Number(pid), "SIGKILL");
}

/** A native PostgreSQL of the caller's own. */
export function startPostgres(options: PostgresOptions & { secure: true }): Promise<SecurePostgresServer>;
export function startPostgres(options?: PostgresOptions): Promise<PostgresServer>;
export async function startPostgres(options: PostgresOptions = {}): Promise<PostgresServer | SecurePostgresServer> {
  // Root's TMPDIR may be closed to other users too.
  const directory = makeScratchDirectory("postgres", NOBODY && "/tmp");
  await handOver(directory);
  const bin = await binDirectory(directory);
  const program = join(bin, "postgres");
  const data = join(directory, "data");
  const port = await reservePort();
  const security = options.secure ? await prepareSecurity(directory, options.certificateHost) : undefined;
  const asOwner = { ...NOBODY, cwd: directory, env: { PATH: process.env.PATH, LC_ALL: "C" } };

  // The C locale is YugabyteDB's default too.
  const initArgs = ["--pgdata", data, "--username=postgres", "--encoding=UTF8", "--locale=C", "--no-sync"];
  await run(join(bin, "initdb"), [...initArgs, ...(security?.initArgs ?? ["--auth=trust"])], asOwner);
  const settings = {
    port,
    listen_addresses: LOOPBACK,
    unix_socket_directories: "",
    max_connections: 300,
    wal_level: "logical",
    max_replication_slots: 50,
    max_wal_senders: 50,
    ...(options.tuned ? TUNED : QUICK),
    ...security?.settings,
  };
  const postmaster = serverProcess({
    name: "PostgreSQL",
    program,
    args: ["-D", data, ...Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`])],
    options: asOwner,
    logFile: join(directory, "postgres.log"),
    readyText: "ready to accept connections",
    stopSignal: "SIGINT",
    // Unlike SIGKILL, this ends the backends and frees the shared memory.
    abortSignal: "SIGQUIT",
    beforeKill: killBackends,
  });

  const version = /\d[\w.]*/.exec(await run(program, ["--version"], asOwner))?.[0];
  const server = await startCluster({ kind: `PostgreSQL ${version}`, directory, processes: [postmaster] });
  const url = `postgresql://postgres${security ? `:${PASSWORD}` : ""}@${LOOPBACK}:${port}/postgres`;
  return { ...server, url, ...(security && { caFile: security.caFile }) };
}

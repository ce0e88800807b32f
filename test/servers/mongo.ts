import { randomBytes } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type Document, MongoClient } from "mongodb";
import { mongodProgram } from "./binaries.ts";
import { createAuthority } from "./certificates.ts";
import { makeScratchDirectory } from "./leftovers.ts";
import { LOOPBACK, reservePort } from "./ports.ts";
import { run } from "./programs.ts";
import { type Lifecycle, type PrivateServer, serverProcess, startCluster } from "./server-process.ts";
import { waitUntil } from "./wait-until.ts";

export interface MongoOptions {
  members?: 1 | 3;
  /** The last of three members only votes. */
  arbiter?: boolean;
  /** No replica set, so no change streams and no cluster time. */
  standalone?: boolean;
  /** Demands TLS and a SCRAM login. */
  secure?: boolean;
  /** A 1 MB oplog that is trimmed every second, so that a few large writes lose a resume token. */
  smallOplog?: boolean;
  /** For the benchmark: the storage engine takes its usual share of memory. */
  tuned?: boolean;
}

export interface MongoMember extends Lifecycle {
  /** `host:port`. */
  address: string;
}

export interface MongoServer extends PrivateServer {
  /** Names no database. On a secure server it logs in as root and names the CA file. */
  uri: string;
  members: MongoMember[];
  /** Waits until a member accepts writes. */
  primary(): Promise<MongoMember>;
}

export interface SecureMongoServer extends MongoServer {
  caFile: string;
}

const REPLICA_SET = "rs0";
const ROOT = { user: "root", password: "mongo-test-secret" };

async function prepareSecurity(directory: string): Promise<{ caFile: string; args: string[] }> {
  const { caFile, issue } = await createAuthority(directory);
  const { bundleFile } = await issue(LOOPBACK);
  const keyFile = join(directory, "members.key");
  await writeFile(keyFile, randomBytes(24).toString("hex"), { mode: 0o600 });
  const args = [
    ...["--auth", "--keyFile", keyFile, "--tlsMode", "requireTLS", "--tlsAllowConnectionsWithoutCertificates"],
    ...["--tlsCertificateKeyFile", bundleFile, "--tlsCAFile", caFile],
  ];
  return { caFile, args };
}

function mongodArgs({ standalone, smallOplog, tuned }: MongoOptions): string[] {
  return [
    ...["--bind_ip", LOOPBACK, "--nounixsocket", "--quiet"],
    ...["--setParameter", "enableTestCommands=1", "--setParameter", "diagnosticDataCollectionEnabled=false"],
    // A member otherwise lingers for 15 s on SIGTERM.
    ...["--setParameter", "shutdownTimeoutMillisForSignaledShutdown=100"],
    ...(standalone ? [] : ["--replSet", REPLICA_SET]),
    ...(smallOplog ? ["--oplogSize", "1", "--syncdelay", "1"] : []),
    ...(tuned ? [] : ["--wiredTigerCacheSizeGB", "1"]),
  ];
}

async function adminCommand(address: string, caFile: string | undefined, command: Document): Promise<Document> {
  const tls = caFile === undefined ? {} : { tls: true, tlsCAFile: caFile };
  const client = new MongoClient(`mongodb://${address}`, {
    directConnection: true,
    serverSelectionTimeoutMS: 5000,
    ...tls,
  });
  try {
    return await client.db("admin").command(command);
  } finally {
    await client.close();
  }
}

function connectionString(addresses: string[], caFile: string | undefined): string {
  const topology = addresses.length > 1 ? `replicaSet=${REPLICA_SET}` : "directConnection=true";
  if (caFile === undefined) return `mongodb://${addresses.join(",")}/?${topology}`;
  const security = `authSource=admin&tls=true&tlsCAFile=${encodeURIComponent(caFile)}`;
  return `mongodb://${ROOT.user}:${ROOT.password}@${addresses.join(",")}/?${topology}&${security}`;
}

/** A native MongoDB of the caller's own, with fail points enabled. */
export function startMongo(options: MongoOptions & { secure: true }): Promise<SecureMongoServer>;
export function startMongo(options?: MongoOptions): Promise<MongoServer>;
export async function startMongo(options: MongoOptions = {}): Promise<MongoServer | SecureMongoServer> {
  const program = await mongodProgram();
  const version = /v(\d\S+)/.exec(await run(program, ["--version"]))?.[1];
  const directory = makeScratchDirectory("mongo");
  const security = options.secure ? await prepareSecurity(directory) : undefined;
  const caFile = security?.caFile;

  async function prepareMember() {
    const port = await reservePort();
    const data = join(directory, `data-${port}`);
    await mkdir(data);
    const member = serverProcess({
      name: "MongoDB",
      program,
      args: ["--port", `${port}`, "--dbpath", data, ...mongodArgs(options), ...(security?.args ?? [])],
      logFile: join(directory, `mongod-${port}.log`),
      readyText: "Waiting for connections",
    });
    return { ...member, address: `${LOOPBACK}:${port}` };
  }
  const first = await prepareMember();
  const others = await Promise.all(Array.from({ length: (options.members ?? 1) - 1 }, prepareMember));
  const members = [first, ...others];
  const addresses = members.map(({ address }) => address);

  const hello = ({ address }: MongoMember) => adminCommand(address, caFile, { hello: 1 }).catch(() => undefined);
  const primary = () =>
    waitUntil("a MongoDB primary", async () => {
      for (const member of members) {
        if (member.isRunning() && (await hello(member))?.isWritablePrimary) return member;
      }
      return undefined;
    });

  async function initialize(): Promise<void> {
    if (!options.standalone) {
      const settings = { electionTimeoutMillis: 2000, heartbeatIntervalMillis: 500 };
      const config = {
        _id: REPLICA_SET,
        members: addresses.map((host, _id) => ({ _id, host, arbiterOnly: options.arbiter === true && _id === 2 })),
        settings,
      };
      await adminCommand(first.address, caFile, { replSetInitiate: config });
    }
    if (security) {
      const user = { createUser: ROOT.user, pwd: ROOT.password, roles: ["root"] };
      await adminCommand((await primary()).address, caFile, user);
    }
  }

  const kind = `MongoDB ${version}`;
  const server = await startCluster({ kind, directory, processes: members, initialize, settle: primary });
  return { ...server, uri: connectionString(addresses, caFile), members, primary, ...(caFile && { caFile }) };
}

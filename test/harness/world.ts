import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Db, type Document, MongoClient } from "mongodb";
import pg from "pg";
import type { Files } from "../data/dumps.ts";
import { writeFiles } from "../data/folder.ts";
import type { ServerAddresses } from "../servers/index.ts";
import { type Ended, Running, type RunOptions } from "./command.ts";
import { createDatabase, dropDatabase } from "./databases.ts";
import { deleteTopicsOf } from "./kafka.ts";
import { waitFor } from "./wait-for.ts";

export type TransportKind = "kafka" | "direct";
export const TRANSPORTS: TransportKind[] = ["kafka", "direct"];

/** For the cases that `npm test` should run without Kafka. */
export const DIRECT_FIRST = TRANSPORTS.toReversed();

const INSERT_AT_ONCE = 5000;

export function withDatabase(url: string, database: string): string {
  return url.replace(/^(\w+:\/\/[^/?]*)[^?]*/, `$1/${database}`);
}

/** `--set` options. */
export function set(settings: Record<string, string | number | boolean>): string[] {
  return Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
}

/** A source database, a target database and a job, all with one new name, on shared servers. */
export class World {
  readonly db: Db;
  /** What commands are given. A test may point these at a proxy; its own queries still go straight to the servers. */
  from: string;
  to: string;
  brokers: string | undefined;
  private readonly pool: pg.Pool;
  private readonly started: Running[] = [];
  private readonly neighbours: World[] = [];
  private scratch: string | undefined;
  private mongoTarget: Db | undefined;

  private constructor(
    readonly name: string,
    readonly servers: ServerAddresses,
    readonly mongo: MongoClient,
    transport: TransportKind,
    private readonly target = name,
  ) {
    this.db = mongo.db(name);
    this.from = withDatabase(servers.mongoUri, name);
    this.to = withDatabase(servers.targetUrl, target);
    this.brokers = transport === "kafka" ? servers.brokers : undefined;
    this.pool = new pg.Pool({ connectionString: this.to, max: 3 }).on("error", () => {});
  }

  static create(servers: ServerAddresses, transport: TransportKind, prefix = "t"): Promise<World> {
    return World.named(`${prefix}${randomBytes(5).toString("hex")}`, servers, transport);
  }

  static async named(name: string, servers: ServerAddresses, transport: TransportKind): Promise<World> {
    await createDatabase(servers.targetUrl, name);
    return new World(name, servers, await MongoClient.connect(servers.mongoUri), transport);
  }

  /** Another source database and job, which loads into this world's target. */
  async neighbour(suffix = "b"): Promise<World> {
    const name = `${this.name}${suffix}`;
    const mongo = await MongoClient.connect(this.servers.mongoUri);
    const other = new World(name, this.servers, mongo, this.brokers ? "kafka" : "direct", this.name);
    this.neighbours.push(other);
    return other;
  }

  /** The options that name the job and its servers. Later ones win, so a test can add its own. */
  get args(): string[] {
    return [
      "--job",
      this.name,
      "--from",
      this.from,
      "--to",
      this.to,
      ...(this.brokers ? ["--brokers", this.brokers] : []),
    ];
  }

  /** Starts exactly these arguments. */
  spawn(args: string[], options?: RunOptions): Running {
    const running = new Running(args, options);
    this.started.push(running);
    return running;
  }

  /** Starts a command, such as `migrate` or `dead-letters list`, on this world and with `--json`. */
  start(command: string, extra: string[] = [], options?: RunOptions): Running {
    return this.spawn([...command.split(" "), ...this.args, "--json", ...extra], options);
  }

  run(command: string, extra: string[] = [], options?: RunOptions): Promise<Ended> {
    return this.start(command, extra, options).ended;
  }

  /** Runs a command, and throws with its output unless it exits with 0. */
  async succeed(command: string, extra: string[] = [], options?: RunOptions): Promise<Ended> {
    const ended = await this.run(command, extra, options);
    if (ended.code !== 0)
      throw new Error(`${command} exited with ${ended.code ?? ended.signal}:\n${ended.log}\n${ended.stdout}`);
    return ended;
  }

  async fill(collection: string, count: number, make: (index: number) => Document): Promise<void> {
    for (let from = 0; from < count; from += INSERT_AT_ONCE) {
      const documents = Array.from({ length: Math.min(INSERT_AT_ONCE, count - from) }, (_, index) =>
        make(from + index),
      );
      await this.db.collection(collection).insertMany(documents);
    }
  }

  async sql(text: string, values?: unknown[]): Promise<pg.QueryResult["rows"]> {
    return (await this.pool.query(text, values)).rows;
  }

  async count(table: string): Promise<number> {
    return Number((await this.sql(`SELECT count(*) FROM ${table}`))[0].count);
  }

  /** Waits until the table has at least this many rows, and returns how many it had then. */
  untilRows(table: string, least: number): Promise<number> {
    return waitFor(`${least} rows in ${table}`, async () => {
      const rows = await this.count(table);
      return rows >= least ? rows : 0;
    });
  }

  /** Writes a file that goes away with the world, and returns its path. */
  file(name: string, content: string | Buffer = ""): string {
    return join(this.folder("", { [name]: content }), name);
  }

  /** Writes files into a folder that goes away with the world, and returns its path. */
  folder(name: string, files: Files = {}): string {
    this.scratch ??= mkdtempSync(join(tmpdir(), "mongo2yb-test-"));
    return writeFiles(join(this.scratch, name), files);
  }

  /** Makes a database of the MongoDB server the target, in place of the SQL one. */
  targetMongo(): Db {
    this.mongoTarget = this.mongo.db(`${this.target}_to`);
    this.to = withDatabase(this.servers.mongoUri, this.mongoTarget.databaseName);
    return this.mongoTarget;
  }

  /** Makes the SQL database the source, and returns the MongoDB database that it goes to. */
  reverse(): Db {
    this.from = this.to;
    return this.targetMongo();
  }

  /** A connection of its own to the SQL database, which ends with the world. */
  async session(url = withDatabase(this.servers.targetUrl, this.target)): Promise<pg.Client> {
    const client = new pg.Client({ connectionString: url }).on("error", () => {});
    await client.connect();
    return client;
  }

  /** Servers that a test has killed are past needing this, so failures are ignored. */
  async dispose(): Promise<void> {
    await Promise.all(this.neighbours.map((other) => other.dispose()));
    await Promise.all(this.started.map((running) => running.stop("SIGKILL")));
    if (this.scratch) rmSync(this.scratch, { recursive: true, force: true });
    await Promise.allSettled([
      Promise.all([this.db, this.mongoTarget].map((db) => db?.dropDatabase({ timeoutMS: 3000 }))).finally(() =>
        this.mongo.close(),
      ),
      this.pool.end().then(() => this.dropTarget()),
      this.servers.brokers && deleteTopicsOf(this.servers.brokers, this.name),
    ]);
  }

  private async dropTarget(): Promise<void> {
    if (this.target === this.name) await dropDatabase(this.servers.targetUrl, this.name);
  }
}

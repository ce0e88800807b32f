import {
  type Db,
  type Document,
  MongoClient,
  type MongoClientOptions,
  ReadPreference,
  type ReadPreferenceMode,
  Timestamp,
} from "mongodb";
import { partsOfVersion, type Version, versionOf } from "../records/index.ts";
import {
  Failure,
  forFirstContact,
  Mongo2ybError,
  messageOf,
  Refusal,
  type RunContext,
  retrying,
  someOf,
  withDeadline,
} from "../runtime/index.ts";
import { type Settings, sourceAddress } from "../settings/index.ts";
import { mongoTargetAddress } from "../settings/target-address.ts";
import { writeConnections } from "../settings/write-connections.ts";
import { type Deployment, detectDeployment, hello } from "./deployment.ts";
import { classifyMongoError, FIXES, missingModule, type Side } from "./errors.ts";
import { Watchdog } from "./watchdog.ts";

/** For a target's bookkeeping, beside the batches. */
const SPARE_CONNECTIONS = 4;
const CLOSE_DEADLINE_MS = 1000;

const SERVERS_OWN_DATABASES = ["admin", "config", "local"];

const DEFAULT_OPTIONS: MongoClientOptions = {
  appName: "mongo2yb",
  serverSelectionTimeoutMS: 3000,
  connectTimeoutMS: 10_000,
  heartbeatFrequencyMS: 5000,
  maxPoolSize: 8,
};

/** The driver's client, with the database that a job reads or writes. */
export class MongoConnection {
  readonly db: Db;
  deployment: Deployment = { service: "MongoDB", isSharded: false, isBefore5: false };
  /** It has answered, so its address is not what is wrong. */
  private isProven = false;
  private readonly watchdog: Watchdog;

  private constructor(
    readonly client: MongoClient,
    readonly database: string,
    /** The address without credentials. */
    readonly uri: string,
    wholeUri: string,
    private readonly side: Side,
    readonly readConcern: "majority" | "local",
  ) {
    this.watchdog = new Watchdog(client, wholeUri);
    this.db = client.db(database);
  }

  static async open(side: Side, settings: Settings, context: RunContext): Promise<MongoConnection> {
    const { uri, database, display } = side === "source" ? sourceAddress(settings) : mongoTargetAddress(settings);
    const writers = side === "target" && { maxPoolSize: writeConnections(settings).most + SPARE_CONNECTIONS };
    const unset = Object.entries({ ...DEFAULT_OPTIONS, ...writers }).filter(
      ([name]) => !new RegExp(`[?&]${name}=`, "i").test(uri),
    );
    let connection: MongoConnection;
    try {
      const client = new MongoClient(uri, Object.fromEntries(unset));
      connection = new MongoConnection(
        client,
        database ?? "admin",
        display,
        uri,
        side,
        settings.get("mongo.readConcern"),
      );
      connection.isProven = context.addressesProven === true;
    } catch (error) {
      throw (
        missingModule(error) ??
        new Refusal(
          `The MongoDB address is not valid: ${messageOf(error)}`,
          "Write it as mongodb://host:27017/database.",
        )
      );
    }
    if (database === undefined) throw await connection.missingDatabase().finally(() => connection.close());
    try {
      await retrying(forFirstContact(context), () => connection.attempt(connection.client.connect()));
      connection.isProven = true;
      connection.deployment = await connection.ask(context, (db) => detectDeployment(db, display));
    } catch (error) {
      await connection.close();
      if (error instanceof Mongo2ybError) throw error;
      throw new Failure(
        `Cannot connect to MongoDB at ${display}: ${messageOf(error)}`,
        `Check ${FIXES[side].flag} and the files that it names.`,
      );
    }
    return connection;
  }

  /** Lists the databases if the server says which they are; the refusal is the same if it does not. */
  private async missingDatabase(): Promise<Refusal> {
    const asked = this.db.admin().listDatabases({ nameOnly: true, authorizedDatabases: true });
    const answer = await this.attempt(asked).catch(() => undefined);
    const names = answer?.databases.map(({ name }) => name).filter((name) => !SERVERS_OWN_DATABASES.includes(name));
    const there = names?.length
      ? ` The server has: ${someOf(names)}.`
      : names
        ? " The server has none that this user may read."
        : "";
    return new Refusal(
      `The database is missing from the ${this.side}'s address, ${this.uri}.${there}`,
      `Add it, as in ${FIXES[this.side].flag} mongodb://host:27017/database${this.side === "source" ? ", or set mongo.database" : ""}.`,
    );
  }

  /** A command cursor ignores a bare mode, and reads from the primary. Tags and staleness come from the address. */
  preferenceFor(mode: ReadPreferenceMode): ReadPreference {
    // Without cluster times, nothing tells how far another member lags.
    if (mode === "primary" || this.deployment.service !== "MongoDB") return ReadPreference.primary;
    const { tags, maxStalenessSeconds } = this.client.readPreference;
    return new ReadPreference(mode, tags, { maxStalenessSeconds });
  }

  /** One try of a request, with its errors classified. The watchdog ends it if its connection is dead. */
  attempt<T>(request: Promise<T>): Promise<T> {
    return request.catch((error: unknown) => Promise.reject(this.classify(error)));
  }

  classify(error: unknown): unknown {
    return classifyMongoError(error, this.uri, this.side, this.isProven);
  }

  ask<T>(context: RunContext, request: (db: Db) => Promise<T>): Promise<T> {
    return retrying(context, () => this.attempt(request(this.db)));
  }

  /** The time of the newest write. Undefined on a server that is not part of a MongoDB replica set. */
  async clusterTime(context: RunContext): Promise<Version | undefined> {
    if (this.deployment.service !== "MongoDB") return undefined;
    const greeting = await this.ask(context, hello);
    // A router has no writes of its own, and reports the newest time that it has heard of.
    const time: Timestamp | undefined = greeting.lastWrite?.opTime?.ts ?? greeting.$clusterTime?.clusterTime;
    return time && versionOf(time.t, time.i);
  }

  /** Makes a read see every write up to a cluster time, even on a lagging secondary. */
  noEarlierThan(time: Version | undefined): Document {
    return time ? { readConcern: { level: this.readConcern, afterClusterTime: timestampOf(time) } } : {};
  }

  async close(): Promise<void> {
    this.watchdog.stop();
    // A polite close waits for a server that may be gone.
    await withDeadline(this.client.close(), CLOSE_DEADLINE_MS, () => new Error("late")).catch(() => {});
  }
}

export function timestampOf(version: Version): Timestamp {
  const { high, low } = partsOfVersion(version);
  return new Timestamp({ t: high, i: low });
}

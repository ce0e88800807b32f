import { partsOfVersion, type Version, versionOf } from "@mongo2yb/common/records";
import {
  Failure,
  impatient,
  messageOf,
  Refusal,
  type RunContext,
  retrying,
  someOf,
  withDeadline,
} from "@mongo2yb/common/runtime";
import { type Settings, sourceAddress } from "@mongo2yb/common/settings";
import {
  type Db,
  type Document,
  MongoClient,
  type MongoClientOptions,
  ReadPreference,
  type ReadPreferenceMode,
  Timestamp,
} from "mongodb";
import { silence, sortMongoError } from "./faults.ts";

/** For requests whose work is bounded. */
export const QUICK_DEADLINE_MS = 30_000;
/** A filter or pipeline may search for long before it answers. The driver's heartbeat notices a dead server sooner. */
export const SEARCH_DEADLINE_MS = 3_600_000;
const CLOSE_DEADLINE_MS = 1000;

const SERVERS_OWN_DATABASES = ["admin", "config", "local"];

const DEFAULT_OPTIONS: MongoClientOptions = {
  appName: "mongo2yb",
  serverSelectionTimeoutMS: 3000,
  connectTimeoutMS: 10_000,
  heartbeatFrequencyMS: 5000,
  maxPoolSize: 8,
};

/** The database that a job reads. Nothing here writes to it. */
export class Source {
  readonly db: Db;

  private constructor(
    private readonly client: MongoClient,
    readonly database: string,
    /** The address without credentials. */
    readonly uri: string,
  ) {
    this.db = client.db(database);
  }

  static async open(settings: Settings, context: RunContext): Promise<Source> {
    const { uri, database, display } = sourceAddress(settings.withRemembered({ "mongo.database": "admin" }));
    const unset = Object.entries(DEFAULT_OPTIONS).filter(([name]) => !new RegExp(`[?&]${name}=`, "i").test(uri));
    let source: Source;
    try {
      source = new Source(new MongoClient(uri, Object.fromEntries(unset)), database, display);
    } catch (error) {
      throw new Refusal(
        `The MongoDB address is not valid: ${messageOf(error)}`,
        "Write it as mongodb://host:27017/database.",
      );
    }
    if (!settings.has("mongo.database")) throw await source.missingDatabase().finally(() => source.close());
    try {
      await retrying(impatient(context), () => source.attempt(source.client.connect(), QUICK_DEADLINE_MS));
    } catch (error) {
      await source.close();
      if (error instanceof Failure) throw error;
      throw new Failure(
        `Cannot connect to MongoDB at ${display}: ${messageOf(error)}`,
        "Check --from and the files that it names.",
      );
    }
    return source;
  }

  /** Lists the databases if the server says which they are; the refusal is the same if it does not. */
  private async missingDatabase(): Promise<Refusal> {
    const asked = this.db.admin().listDatabases({ nameOnly: true, authorizedDatabases: true });
    const answer = await this.attempt(asked, QUICK_DEADLINE_MS).catch(() => undefined);
    const names = answer?.databases.map(({ name }) => name).filter((name) => !SERVERS_OWN_DATABASES.includes(name));
    const there = names?.length
      ? ` The server has: ${someOf(names)}.`
      : names
        ? " The server has none that this user may read."
        : "";
    return new Refusal(
      `The database is missing from the source's address, ${this.uri}.${there}`,
      "Add it, as in --from mongodb://host:27017/database, or set mongo.database.",
    );
  }

  /** A command cursor ignores a bare mode, and reads from the primary. Tags and staleness come from the address. */
  preferenceFor(mode: ReadPreferenceMode): ReadPreference {
    if (mode === "primary") return ReadPreference.primary;
    const { tags, maxStalenessSeconds } = this.client.readPreference;
    return new ReadPreference(mode, tags, { maxStalenessSeconds });
  }

  /** One try of a request, with a deadline and its errors sorted. */
  async attempt<T>(request: Promise<T>, deadlineMs: number): Promise<T> {
    try {
      return await withDeadline(request, deadlineMs, () => silence(this.uri, deadlineMs));
    } catch (error) {
      throw sortMongoError(error, this.uri);
    }
  }

  ask<T>(context: RunContext, request: (db: Db) => Promise<T>, deadlineMs = QUICK_DEADLINE_MS): Promise<T> {
    return retrying(context, () => this.attempt(request(this.db), deadlineMs));
  }

  /** The time of the newest write. Undefined on a server that is not part of a replica set. */
  async clusterTime(context: RunContext): Promise<Version | undefined> {
    const hello = await this.ask(context, (db) => db.command({ hello: 1 }, { readPreference: "primaryPreferred" }));
    // A router has no writes of its own, and reports the newest time that it has heard of.
    const time: Timestamp | undefined = hello.lastWrite?.opTime?.ts ?? hello.$clusterTime?.clusterTime;
    return time && versionOf(time.t, time.i);
  }

  async close(): Promise<void> {
    // A polite close waits for a server that may be gone.
    await withDeadline(this.client.close(), CLOSE_DEADLINE_MS, () => new Error("late")).catch(() => {});
  }
}

export function timestampOf(version: Version): Timestamp {
  const { high, low } = partsOfVersion(version);
  return new Timestamp({ t: high, i: low });
}

/** Makes a read see every write up to a cluster time, even on a lagging secondary, and none that may be rolled back. */
export function noEarlierThan(time: Version | undefined): Document {
  return time ? { readConcern: { level: "majority", afterClusterTime: timestampOf(time) } } : {};
}

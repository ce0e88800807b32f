import { isDeepStrictEqual } from "node:util";
import { BOOKKEEPING_MARK } from "@mongo2yb/common/job";
import { hello, MongoConnection } from "@mongo2yb/common/mongodb";
import { codeOf, messageOf, Refusal, type RunContext, retrying, TransientError } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { type ClientSession, type Db, type Document, MongoServerError, ReadConcern } from "mongodb";
import { Conflict, classifyWriteError, refusalOf, type WriteError } from "./errors.ts";

const MAJORITY_TIMEOUT_MS = 30_000;
const WRITE_CONCERN = { w: "majority", wtimeoutMS: MAJORITY_TIMEOUT_MS } as const;
const NAMESPACE_NOT_FOUND = 26;
const NAMESPACE_EXISTS = 48;
const LOOK_FOR_STALLED_EVERY_MS = 2000;

interface CollectionInfo {
  uuid: string;
  /** Only an ordinary collection can be written in a transaction. */
  kind: "collection" | "view" | "time series" | "capped collection";
  isBookkeeping: boolean;
  options: Document;
}

export type Catalog = Map<string, CollectionInfo>;

/** The database that is loaded. All is read from the primary, and counts once a majority has it. */
export class TargetDatabase {
  readonly db: Db;
  private lookedAt = 0;

  private constructor(
    readonly connection: MongoConnection,
    readonly version: string,
    readonly hasTransactions: boolean,
    private readonly stalledAfterSeconds: number,
    readonly context: RunContext,
  ) {
    this.db = connection.client.db(connection.database, {
      readPreference: "primary",
      readConcern: new ReadConcern("majority"),
      writeConcern: WRITE_CONCERN,
    });
  }

  static async open(
    settings: Settings,
    context: RunContext,
    side: "source" | "target" = "target",
  ): Promise<TargetDatabase> {
    const connection = await MongoConnection.open(side, settings, context);
    try {
      const { setName } = await connection.ask(context, hello);
      const hasTransactions = Boolean(setName) || connection.deployment.isSharded;
      if (!hasTransactions && side === "target") {
        throw new Refusal(
          `The target ${connection.uri} is a standalone server, which has no transactions. Documents and their checkpoint are written in one.`,
          "Make it a replica set of one member: restart mongod with --replSet rs0, and run rs.initiate() in its shell.",
        );
      }
      const { version } = await connection.ask(context, (db) => db.command({ buildInfo: 1 }));
      return new TargetDatabase(connection, version, hasTransactions, settings.get("migration.leaseSeconds"), context);
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** Retried, so it must be safe to do twice. */
  ask<T>(request: (db: Db) => Promise<T>, context = this.context): Promise<T> {
    return retrying(context, () => request(this.db).catch((error: unknown) => Promise.reject(this.classify(error, 0))));
  }

  /** A command that changes the catalog. */
  run(command: Document, context = this.context): Promise<Document> {
    return this.ask((db) => db.command({ ...command, writeConcern: { w: "majority" } }), context);
  }

  /** One try. If it fails, it may still have committed. */
  async tryTransaction<T>(work: (session: ClientSession) => Promise<T>): Promise<T> {
    const session = this.connection.client.startSession();
    const startedAt = performance.now();
    try {
      session.startTransaction({
        readPreference: "primary",
        readConcern: { level: "local" },
        writeConcern: WRITE_CONCERN,
      });
      const result = await work(session);
      await session.commitTransaction();
      return result;
    } catch (error) {
      const classified = this.classify(error, performance.now() - startedAt);
      if (classified instanceof Conflict) await this.endStalledTransactions();
      throw classified;
    } finally {
      // This aborts a transaction that is still open.
      await session.endSession();
    }
  }

  transaction<T>(work: (session: ClientSession) => Promise<T>, context = this.context): Promise<T> {
    return retrying(context, () => this.tryTransaction(work));
  }

  /** `insert`, `update` or `delete`, as a command, since the driver's own methods would make objects of our bytes. */
  async write(command: Document, session: ClientSession | undefined): Promise<void> {
    const alone = !session && { writeConcern: { w: "majority", wtimeout: MAJORITY_TIMEOUT_MS } };
    const [refused] = ((await this.db.command({ ...command, ...alone }, { session })).writeErrors ??
      []) as WriteError[];
    if (!refused) return;
    const classified = this.classify(new MongoServerError({ ...refused, message: refused.errmsg }), 0);
    throw classified instanceof TransientError ? classified : refusalOf(refused);
  }

  listIndexes(name: string): Promise<Buffer[]> {
    return this.ask((db) =>
      db
        .collection(name)
        .listIndexes({ raw: true })
        .toArray()
        .catch((error: unknown) => (codeOf(error) === NAMESPACE_NOT_FOUND ? [] : Promise.reject(error))),
    );
  }

  async listCollections(): Promise<Catalog> {
    const found = await this.ask((db) => db.listCollections({}, { nameOnly: false, bsonRegExp: true }).toArray());
    const entries = found.map(({ name, type, options, info }): [string, CollectionInfo] => [
      name,
      {
        uuid: info?.uuid?.toString("hex") ?? "",
        kind:
          type === "view"
            ? "view"
            : type === "timeseries"
              ? "time series"
              : options?.capped
                ? "capped collection"
                : "collection",
        isBookkeeping: isDeepStrictEqual(options?.validator, BOOKKEEPING_MARK),
        options: options ?? {},
      },
    ]);
    return new Map(entries);
  }

  /** Does nothing if it is there. */
  async create(name: string, options: Document): Promise<void> {
    await this.ask((db) =>
      db.command({ create: name, ...options, writeConcern: { w: "majority" } }).catch((error: unknown) => {
        if (codeOf(error) !== NAMESPACE_EXISTS) throw error;
      }),
    );
  }

  async drop(name: string): Promise<void> {
    await this.ask((db) => db.collection(name).drop());
  }

  private classify(error: unknown, elapsedMs: number): unknown {
    const general = this.connection.classify(error);
    const isOfNetwork = general instanceof TransientError && !(error instanceof MongoServerError);
    return isOfNetwork ? general : (classifyWriteError(error, elapsedMs) ?? general);
  }

  /** A frozen or killed loader holds its fence until the server ends its transaction, which takes a minute or more. */
  private async endStalledTransactions(): Promise<void> {
    if (performance.now() - this.lookedAt < LOOK_FOR_STALLED_EVERY_MS) return;
    this.lookedAt = performance.now();
    const { client } = this.connection;
    const stalled = {
      type: "idleSession",
      appName: "mongo2yb",
      "transaction.timeInactiveMicros": { $gt: this.stalledAfterSeconds * 1e6 },
    };
    try {
      const admin = client.db("admin", { readPreference: "primary" });
      const found = await admin.aggregate([{ $currentOp: { idleSessions: true } }, { $match: stalled }]).toArray();
      if (found.length > 0) await admin.command({ killSessions: found.map(({ lsid }) => ({ id: lsid.id })) });
    } catch (error) {
      this.context.log("debug", `Cannot end a stalled transaction: ${messageOf(error)}`);
    }
  }
}

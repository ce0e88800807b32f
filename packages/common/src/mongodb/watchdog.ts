// A request may rightly take hours, as when a follower is far behind, and MongoDB sends nothing until it has an answer.
// So a connection that is silent is given up only once the server says that it is not working on it.
import type { Socket } from "node:net";
import { type Document, MongoClient, MongoNetworkError, MongoServerSelectionError, type Timestamp } from "mongodb";
import { Traffic } from "../runtime/index.ts";
import { GivenUp, silence, stuckMajority } from "./errors.ts";

const LOOK_EVERY_MS = 1000;
const ASK_EVERY_LOOKS = 8;
/** For a server that answers, but will not say what it is doing. */
const MOST_BLIND_LOOKS = 3600;
const ASK_TIMEOUT_MS = 4000;

/** What we use of the pinned driver, which has no limit on silence that spares a busy server. */
interface Connection {
  address: string;
  socket: Socket;
  description: { serverConnectionId: bigint | null };
  onError(error: Error): void;
}

interface ClientInternals {
  topology?: { s: { servers: Map<string, { pool: { checkedOutConnections: Set<Connection> } }> } };
}

interface Watched {
  traffic: Traffic;
  silentLooks: number;
  misses: number;
  /** How far the majority had come at the last ask. */
  majority?: string | undefined;
}

type Answer = { state: "working" | "absent" | "unknown" } | { state: "awaitsMajority"; majority: string };

export class Watchdog {
  private watched = new Map<Connection, Watched>();
  private readonly timer = setInterval(() => this.look(), LOOK_EVERY_MS).unref();

  constructor(
    private readonly client: MongoClient,
    private readonly uri: string,
  ) {}

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    const servers = [...((this.client as ClientInternals).topology?.s.servers.values() ?? [])];
    const busy = servers.flatMap(({ pool }) => [...pool.checkedOutConnections]);
    const fresh = ({ socket }: Connection): Watched => ({ traffic: new Traffic(socket), silentLooks: 0, misses: 0 });
    this.watched = new Map(busy.map((connection) => [connection, this.watched.get(connection) ?? fresh(connection)]));
    for (const [connection, watched] of this.watched) {
      if (watched.traffic.hasMoved()) Object.assign(watched, { silentLooks: 0, misses: 0, majority: undefined });
      else if (++watched.silentLooks % ASK_EVERY_LOOKS === 0) void this.judge(connection, watched);
    }
  }

  /** It takes two asks to give up, since an answer may be on its way during the first. */
  private async judge(connection: Connection, watched: Watched): Promise<void> {
    const answer = await this.ask(connection);
    if (watched.silentLooks < ASK_EVERY_LOOKS || this.watched.get(connection) !== watched) return;
    const majority = answer.state === "awaitsMajority" ? answer.majority : undefined;
    const isBlind = answer.state === "unknown" && watched.silentLooks >= MOST_BLIND_LOOKS;
    watched.misses = answer.state === "absent" ? watched.misses + 1 : 0;
    if (majority !== undefined && majority === watched.majority) connection.onError(new GivenUp(stuckMajority()));
    else if (watched.misses >= 2 || isBlind)
      connection.onError(new GivenUp(silence(connection.address, watched.silentLooks * LOOK_EVERY_MS)));
    watched.majority = majority;
  }

  private async ask({ address, description }: Connection): Promise<Answer> {
    let direct: MongoClient | undefined;
    try {
      direct = this.clientOf(address);
      const admin = direct.db("admin", { readPreference: "nearest" });
      const { lastWrite } = await admin.command({ isMaster: 1 });
      const own = { connectionId: Number(description.serverConnectionId) };
      const operation = await admin.aggregate([{ $currentOp: { localOps: true } }, { $match: own }]).next();
      return operation ? stateOf(operation, lastWrite?.majorityOpTime?.ts) : { state: "absent" };
    } catch (error) {
      const isUnreachable = error instanceof MongoNetworkError || error instanceof MongoServerSelectionError;
      return { state: isUnreachable ? "absent" : "unknown" };
    } finally {
      void direct?.close().catch(() => {});
    }
  }

  /** The user's address, with this one server in place of its hosts. */
  private clientOf(address: string): MongoClient {
    const { tls, credentials } = this.client.options;
    const uri = this.uri.replace(
      /^mongodb(?:\+srv)?:\/\/([^/?]*@)?[^/?]*/,
      (_, login = "") => `mongodb://${login}${address}`,
    );
    return new MongoClient(uri, {
      directConnection: true,
      tls,
      ...(credentials && { authSource: credentials.source }),
      serverSelectionTimeoutMS: ASK_TIMEOUT_MS,
      connectTimeoutMS: ASK_TIMEOUT_MS,
      socketTimeoutMS: ASK_TIMEOUT_MS,
    });
  }
}

function stateOf({ command }: Document, majority: Timestamp | undefined): Answer {
  const { level, afterClusterTime } = command?.readConcern ?? {};
  const awaitsMajority = level === "majority" && afterClusterTime && majority?.lessThan(afterClusterTime);
  return awaitsMajority ? { state: "awaitsMajority", majority: String(majority) } : { state: "working" };
}

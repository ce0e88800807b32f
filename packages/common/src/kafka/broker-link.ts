/// <reference path="./kafkajs-internals.d.ts" />
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { hostname } from "node:os";
import { connect as connectTls } from "node:tls";
import { threadId } from "node:worker_threads";
import Broker from "kafkajs/src/broker/index.js";
import ConnectionPool, { type Connection } from "kafkajs/src/network/connectionPool.js";
import protocol from "kafkajs/src/protocol/requests/index.js";
import { Refusal, untilSilent, withDeadline } from "../runtime/index.ts";
import { APIS, type Api, commonVersion } from "./api-versions.ts";
import { frameReader } from "./frame-reader.ts";
import type { KafkaSecurity } from "./security.ts";

// kafkajs gives us TLS, SASL and the codecs of the small requests. Its producer and consumer are not used: the
// first can lose acknowledged records and is slow, and the second skips offsets that retention has removed.

export interface BrokerAddress {
  host: string;
  port: number;
}

/** The connection is lost, or never came about. */
export class LinkError extends Error {
  /** The broker has answered at this address before, so the address, TLS and SASL are not what is wrong. */
  isProven = false;
}

const CONNECT_TIMEOUT_MS = 5000;
const SILENCE_MS = 15_000;
/** Begins with the start time, so that a group's oldest member sorts first. */
const CLIENT_ID = `mongo2yb-${Date.now().toString(36)}-${hostname().replace(/[^\w.-]/g, "")}-${process.pid}-${threadId}`;

const ignore = (): void => {};
const silentLogger = {
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  namespace: (): object => silentLogger,
};

/** One connection to one broker. It is never reopened: after any trouble it is closed, and the owner makes another. */
export class BrokerLink {
  readonly name: string;
  private readonly broker: Broker;
  private readonly connection: Connection;
  private readonly waiting = new Set<(error: Error) => void>();
  private readonly ready: Promise<void>;
  private socket: Socket | undefined;
  private closedBy: Error | undefined;

  constructor(
    private readonly address: BrokerAddress,
    private readonly security: KafkaSecurity,
    /** The names of the brokers that have answered a request. */
    private readonly proven: Set<string>,
  ) {
    this.name = `${address.host}:${address.port}`;
    const connectionPool = new ConnectionPool({
      ...address,
      sasl: security.sasl,
      clientId: CLIENT_ID,
      logger: silentLogger,
      connectionTimeout: CONNECT_TIMEOUT_MS,
      enforceRequestTimeout: false,
      socketFactory: ({ onConnect }: { onConnect: () => void }) => this.openSocket(onConnect),
    });
    this.connection = connectionPool.pool[0];
    stopIdleTimer(this.connection);
    this.broker = new Broker({ connectionPool, logger: silentLogger });
    this.ready = withDeadline(this.untilClosed(this.broker.connect()), CONNECT_TIMEOUT_MS, () =>
      this.giveUp(`no answer within ${CONNECT_TIMEOUT_MS / 1000} s`),
    );
    this.ready.catch((error: Error) => this.close(error));
  }

  get closed(): boolean {
    return this.closedBy !== undefined;
  }

  /** Makes a request through kafkajs, which throws at the first error code in the answer. */
  async call<T>(request: (broker: Broker) => Promise<T>, extraMs = 0): Promise<T> {
    await this.ready;
    const ms = SILENCE_MS + extraMs;
    const answer = await untilSilent(this.untilClosed(request(this.broker)), this.socket as Socket, ms, () =>
      this.giveUp(`it stopped answering, and nothing came for ${Math.round(ms / 1000)} s`),
    );
    this.proven.add(this.name);
    return answer;
  }

  async offers(api: Api): Promise<boolean> {
    await this.ready;
    return commonVersion(api, this.broker.versions) !== undefined;
  }

  /** The best version that both sides speak. */
  async versionOf(api: Api): Promise<number> {
    await this.ready;
    const version = commonVersion(api, this.broker.versions);
    if (version !== undefined) return version;
    throw new Refusal(
      `The Kafka service at ${this.name} does not offer the request ${api} in version ${APIS[api].versions.join(" or ")}.`,
      api.endsWith("Topics")
        ? "Create and delete the job's topics with the service's own tools; `mongo2yb plan` names them."
        : "Use a service that speaks the protocol of Kafka 1.0 or later, or leave out --brokers.",
    );
  }

  /** The same, but leaves the error codes in the answer, for requests in which topics fail one by one. */
  async callUnchecked<T>(api: Api, values: object): Promise<T> {
    const version = await this.versionOf(api);
    const exchange = protocol.requests[api]?.protocol({ version })(values);
    const response = { decode: exchange?.response.decode, parse: (answer: unknown) => answer };
    return this.call(() => this.connection.send({ request: exchange?.request, response }) as Promise<T>);
  }

  /** Writes the chunks to the socket as they are, where kafkajs would copy them twice. Returns the answer's body. */
  sendRaw(api: Api, apiVersion: number, chunks: Buffer[], extraMs = 0): Promise<Buffer> {
    const apiKey = APIS[api].key;
    return this.call(async () => {
      const { connection } = this;
      await connection.authenticate();
      connection.failIfNotConnected();
      const correlationId = connection.nextCorrelationId();
      const sendRequest = (): void => {
        connection.socket.cork();
        connection.socket.write(requestHeader(apiKey, apiVersion, correlationId, chunks));
        for (const chunk of chunks) connection.socket.write(chunk);
        connection.socket.uncork();
      };
      const answer = await new Promise<{ payload: Buffer }>((resolve, reject) => {
        const entry = { apiKey, apiVersion, correlationId, resolve, reject };
        connection.requestQueue.push({ entry, expectResponse: true, sendRequest });
      });
      return answer.payload;
    }, extraMs);
  }

  /** Holds later requests back, as a broker that enforces a quota asks. */
  throttle(ms: number): void {
    this.connection.requestQueue.maybeThrottle(ms);
  }

  close(reason: Error = new LinkError("the connection was closed")): void {
    if (reason instanceof LinkError) reason.isProven = this.proven.has(this.name);
    this.closedBy ??= reason;
    // Ending it with an error also clears the timer that kafkajs keeps while it connects.
    this.socket?.destroy(this.closedBy);
    this.connection.requestQueue.destroy();
    for (const reject of this.waiting) reject(this.closedBy);
  }

  private openSocket(onConnect: () => void): Socket {
    if (this.closedBy) throw this.closedBy;
    const onread = frameReader(
      (frame) => {
        // kafkajs keeps the empty rest of the last answer, and would copy this one to join the two.
        this.connection.chunks = [];
        socket.emit("data", frame);
      },
      () => this.close(new LinkError("the answer is not in Kafka's protocol")),
    );
    const address = { ...this.address, onread };
    const { tls } = this.security;
    const servername = isIP(address.host) ? undefined : address.host;
    const socket: Socket = tls
      ? connectTls({ ...address, servername, ...tls }, onConnect)
      : connectTcp(address, onConnect);
    socket.setNoDelay(true).setKeepAlive(true, 30_000);
    socket.on("error", (error) => this.close(new LinkError(error.message || "connection refused", { cause: error })));
    // Later, so that an answer that came just before the end, such as a refused login, is seen first.
    socket.on("close", () => setImmediate(() => this.close(new LinkError("the broker closed the connection"))));
    this.socket = socket;
    return socket;
  }

  private untilClosed<T>(work: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.closedBy) reject(this.closedBy);
      this.waiting.add(reject);
      work.then(resolve, reject).finally(() => this.waiting.delete(reject));
    });
  }

  private giveUp(reason: string): LinkError {
    const error = new LinkError(reason);
    this.close(error);
    return error;
  }
}

function requestHeader(apiKey: number, apiVersion: number, correlationId: number, body: Buffer[]): Buffer {
  const header = Buffer.allocUnsafe(14 + CLIENT_ID.length);
  header.writeInt32BE(body.reduce((size, chunk) => size + chunk.length, header.length - 4));
  header.writeInt16BE(apiKey, 4);
  header.writeInt16BE(apiVersion, 6);
  header.writeInt32BE(correlationId, 8);
  header.writeInt16BE(CLIENT_ID.length, 12);
  header.write(CLIENT_ID, 14, "latin1");
  return header;
}

/** Left alone, kafkajs looks at its empty queue a thousand times a second. */
function stopIdleTimer({ requestQueue }: Connection): void {
  const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue);
  requestQueue.scheduleCheckPendingRequests = () => {
    if (requestQueue.pending.length > 0) schedule();
  };
}

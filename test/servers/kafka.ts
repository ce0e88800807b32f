import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { KAFKA_VERSION, kafkaClasspath } from "./binaries.ts";
import { javaCommand, QUICK_START } from "./java.ts";
import { AUTHORIZER_PROPERTIES, type KafkaCredentials, prepareKafkaSecurity } from "./kafka-security.ts";
import { makeScratchDirectory } from "./leftovers.ts";
import { LOOPBACK, reservePort } from "./ports.ts";
import { run } from "./programs.ts";
import { type Lifecycle, type PrivateServer, serverProcess, startCluster } from "./server-process.ts";

export interface KafkaOptions {
  nodes?: 1 | 3;
  /** Adds a SASL_SSL listener, and an SSL listener that demands a client certificate. */
  secure?: boolean;
  /** Denies whatever no ACL allows, except on the plaintext listener, through which a test sets the ACLs. */
  authorizer?: boolean;
  /** For the benchmark: the JVM optimises fully. */
  tuned?: boolean;
  /** Given a node's plaintext address, returns the one to tell clients instead: that of a proxy. */
  advertise?(address: string): Promise<string>;
  /** Overrides broker settings. */
  properties?: Record<string, string | number>;
}

export interface KafkaNode extends Lifecycle {
  /** As in Kafka's metadata, and the index in `nodes`. */
  id: number;
}

export interface KafkaServer extends PrivateServer {
  /** The plaintext listeners, as `host:port,host:port`. */
  brokers: string;
  nodes: KafkaNode[];
}

export interface SecureKafkaServer extends KafkaServer, KafkaCredentials {
  saslBrokers: string;
  clientCertificateBrokers: string;
}

/** A dead node is noticed in 2 s rather than 9, and a killed one may register again as soon. */
const FAST_FAILOVER = {
  "broker.session.timeout.ms": 2000,
  "broker.heartbeat.interval.ms": 400,
  "controller.quorum.fetch.timeout.ms": 1000,
  "controller.quorum.election.timeout.ms": 500,
  "controller.quorum.election.backoff.max.ms": 500,
};

const LOGGING = ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Dorg.slf4j.simpleLogger.log.kafka.server=info"];

/** Listener name to address. */
type Listeners = Record<string, string> & { PLAINTEXT: string };

async function reserveListeners(secure: boolean): Promise<Listeners> {
  const names = ["CONTROLLER", "PLAINTEXT", ...(secure ? ["SASL_SSL", "SSL"] : [])];
  return Object.fromEntries(await Promise.all(names.map(async (name) => [name, `${LOOPBACK}:${await reservePort()}`])));
}

function listenerUrls(listeners: Listeners): string {
  return Object.entries(listeners)
    .map(([name, address]) => `${name}://${address}`)
    .join(",");
}

function clusterProperties(cluster: Listeners[]) {
  const inSync = Math.min(cluster.length, 2);
  return {
    "process.roles": "broker,controller",
    "controller.quorum.voters": cluster.map((listeners, id) => `${id}@${listeners.CONTROLLER}`).join(","),
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL",
    "default.replication.factor": cluster.length,
    "min.insync.replicas": inSync,
    "offsets.topic.replication.factor": cluster.length,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": cluster.length,
    "transaction.state.log.min.isr": inSync,
    "group.min.session.timeout.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "auto.create.topics.enable": "false",
    "log.cleaner.dedupe.buffer.size": 8 * 1024 * 1024,
  };
}

/** A native Kafka cluster of the caller's own. */
export function startKafka(options: KafkaOptions & { secure: true }): Promise<SecureKafkaServer>;
export function startKafka(options?: KafkaOptions): Promise<KafkaServer>;
export async function startKafka(options: KafkaOptions = {}): Promise<KafkaServer | SecureKafkaServer> {
  return launchKafka({ ...options, properties: { ...FAST_FAILOVER, ...options.properties } });
}

/** Keeps Kafka's own failure detection, which does not take a broker on a busy machine for a dead one. */
export async function launchKafka(options: KafkaOptions): Promise<KafkaServer | SecureKafkaServer> {
  const { nodes = 1, secure = false } = options;
  const directory = makeScratchDirectory("kafka");
  const { java, flags } = await javaCommand(directory);
  const jvm = [...flags, ...LOGGING, "-cp", await kafkaClasspath()];
  const security = secure ? await prepareKafkaSecurity(directory) : undefined;
  const cluster = await Promise.all(Array.from({ length: nodes }, () => reserveListeners(secure)));
  const clusterId = randomBytes(16).toString("base64url");

  async function prepareNode(listeners: Listeners, id: number) {
    const { PLAINTEXT } = listeners;
    const advertised = { ...listeners, PLAINTEXT: (await options.advertise?.(PLAINTEXT)) ?? PLAINTEXT };
    const properties = {
      ...clusterProperties(cluster),
      "node.id": id,
      "log.dirs": join(directory, `data-${id}`),
      listeners: listenerUrls(listeners),
      "advertised.listeners": listenerUrls(advertised),
      ...security?.properties,
      ...(options.authorizer && AUTHORIZER_PROPERTIES),
      ...options.properties,
    };
    const file = join(directory, `node-${id}.properties`);
    await writeFile(
      file,
      Object.entries(properties).map(([key, value]) => `${key}=${value}\n`),
    );
    const format = ["format", `--cluster-id=${clusterId}`, "--config", file, ...(security?.formatArgs ?? [])];
    await run(java, [...QUICK_START, ...jvm, "kafka.tools.StorageTool", ...format]);
    const node = serverProcess({
      name: "Kafka",
      program: java,
      args: ["-Xmx1g", ...(options.tuned ? ["-Xms1g"] : QUICK_START), ...jvm, "kafka.Kafka", file],
      logFile: join(directory, `node-${id}.log`),
      readyText: "Kafka Server started",
    });
    return { ...node, id };
  }

  const processes = await Promise.all(cluster.map(prepareNode));
  const server = await startCluster({ kind: `Kafka ${KAFKA_VERSION}`, directory, processes });
  const addresses = (listener: string) => cluster.map((listeners) => listeners[listener]).join(",");
  const plain = { ...server, brokers: addresses("PLAINTEXT"), nodes: processes };
  if (security === undefined) return plain;
  return {
    ...plain,
    ...security.credentials,
    saslBrokers: addresses("SASL_SSL"),
    clientCertificateBrokers: addresses("SSL"),
  };
}

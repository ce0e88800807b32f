import { OLD_VERSIONS } from "./binaries.ts";
import { launchKafka } from "./kafka.ts";
import { startMongo } from "./mongo.ts";
import { startPostgres } from "./postgres.ts";
import { findProgram } from "./programs.ts";
import type { PrivateServer } from "./server-process.ts";
import type { Provided, Role, Source } from "./source.ts";

export interface ServerAddresses {
  /** A replica set; names no database. */
  mongoUri: string;
  /** `host:port`, separated by commas. */
  brokers: string;
  /** A user who may create databases. */
  targetUrl: string;
}

export interface Servers extends ServerAddresses {
  /** One line that says what each server really is. */
  kind: string;
  /** Ends the servers that were started here, and deletes their data. */
  stop(): Promise<void>;
}

export const VARIABLES = { mongo: "TEST_MONGO_URI", kafka: "TEST_KAFKA_BROKERS", target: "TEST_TARGET_URL" };
const LABELS = { mongo: "MongoDB", kafka: "Kafka", target: "the target" };

function nativeSource(tuned: boolean): Source {
  const provided = (server: PrivateServer, address: string, note = ""): Provided => ({
    address,
    kind: `${server.kind} (native${note})`,
    stop: server.remove,
  });
  return {
    mongo: () => startMongo({ tuned }).then((server) => provided(server, server.uri)),
    kafka: () => launchKafka({ tuned }).then((server) => provided(server, server.brokers)),
    target: () =>
      startPostgres({ tuned }).then((server) => provided(server, server.url, ", standing in for YugabyteDB")),
  };
}

async function containers(): Promise<Source | undefined> {
  if (process.env.TEST_SERVERS === "native" || OLD_VERSIONS) return undefined;
  // Testcontainers is slow to load, and not needed when the environment names every server.
  return (await import("./containers.ts")).containerSource();
}

function provider(tuned: boolean): (role: Role) => Promise<Provided> {
  let source: Promise<Source> | undefined;
  return async (role) => {
    const address = process.env[VARIABLES[role]];
    if (address) return { address, kind: `${LABELS[role]} named in ${VARIABLES[role]}`, stop: async () => {} };
    source ??= containers().then((found) => found ?? nativeSource(tuned));
    return (await source)[role]();
  };
}

/** It needs no program but npm. */
export function provideTarget(): Promise<Provided> {
  return provider(false)("target");
}

/** What would have to be installed to fetch and run MongoDB and Kafka here. */
export async function missingPrograms(): Promise<string[]> {
  const lacks = (role: Role, ...programs: string[]): boolean =>
    !process.env[VARIABLES[role]] && !programs.some((program) => findProgram(program));
  const missing = [
    lacks("kafka", "java") && "Java",
    lacks("kafka", "mvn") && "Maven",
    lacks("mongo", "mongod", "pip", "pip3") && "pip",
  ].filter((name) => name !== false);
  return missing.length > 0 && (await containers()) ? [] : missing;
}

/**
 * Real servers for the tests, the demo and the benchmark. Each is the one named in the environment; failing that a
 * container, if a Docker engine answers and TEST_SERVERS is not `native`; failing that a native process.
 * `tuned` gives native servers the benchmark's settings.
 */
export async function provideServers({ tuned = false }: { tuned?: boolean } = {}): Promise<Servers> {
  const provide = provider(tuned);
  const starting = [provide("mongo"), provide("kafka"), provide("target")] as const;
  const outcomes = await Promise.allSettled(starting);
  async function stop(): Promise<void> {
    await Promise.all(outcomes.map((outcome) => outcome.status === "fulfilled" && outcome.value.stop()));
  }
  const [mongo, kafka, target] = await Promise.all(starting).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  const kind = [mongo.kind, kafka.kind, target.kind].join("; ");
  return { mongoUri: mongo.address, brokers: kafka.address, targetUrl: target.address, kind, stop };
}

import type { Document } from "mongodb";
import { largeDocument, order, tinyDocument } from "../test/data/workloads.ts";
import { set, withDatabase } from "../test/harness/world.ts";
import { startFaultProxy, startSlowConnections, startTcpProxy } from "../test/proxies/index.ts";
import { Contenders } from "./contenders.ts";
import { type FollowingFigures, measureFollowing } from "./following.ts";
import { median } from "./measure.ts";
import { MEMORY_MB } from "./memory.ts";
import { peer } from "./peer.ts";
import { judge, race, ratio } from "./race.ts";
import { type Rig, Workload } from "./rig.ts";

const ORDERS = 500_000;
const ADDED_DELAY_MS = 5;
const SLOW_ROWS_PER_SECOND = 5000;
const SLOW_CONNECTIONS = 16;

function withContenders<T>(
  rig: Rig,
  documents: number,
  make: (index: number) => Document,
  work: (contenders: Contenders, count: string) => Promise<T>,
): Promise<T> {
  return Workload.use(rig, documents, make, async (workload) =>
    work(await Contenders.prepare(workload), workload.count.toLocaleString("en")),
  );
}

function againstPeer(ours: Contenders, peerBatch: number) {
  return {
    Floor: ours.floor,
    "migrate, no Kafka": ours.migrate("direct"),
    "mq-bridge, no Kafka": peer(ours.workload, "direct", peerBatch),
    "migrate through Kafka": ours.migrate("kafka"),
    "mq-bridge through Kafka": peer(ours.workload, "kafka", peerBatch),
  };
}

function judgeAgainstPeer(
  times: Awaited<ReturnType<typeof race<keyof ReturnType<typeof againstPeer>>>>,
  target: number,
): void {
  judge(
    "Times mq-bridge's rate, through Kafka",
    ratio(times["mq-bridge through Kafka"], times["migrate through Kafka"]),
    "at least",
    target,
  );
  judge(
    "Times mq-bridge's rate, no Kafka",
    ratio(times["mq-bridge, no Kafka"], times["migrate, no Kafka"]),
    "at least",
    target,
  );
  judge(
    "Peak MB",
    Math.max(times["migrate through Kafka"].peakMb, times["migrate, no Kafka"].peakMb),
    "at most",
    MEMORY_MB,
  );
}

export function orders(rig: Rig): Promise<void> {
  return withContenders(rig, ORDERS, order, async (ours, count) => {
    const times = await race(`${count} nested orders`, rig.runs, againstPeer(ours, 10_000));
    judgeAgainstPeer(times, 2);
    judge("Times the floor, through Kafka", ratio(times["migrate through Kafka"], times.Floor), "at most", 1.9);
    judge("Times the floor, no Kafka", ratio(times["migrate, no Kafka"], times.Floor), "at most", 1.6);
  });
}

export function tiny(rig: Rig): Promise<void> {
  return withContenders(rig, 1_000_000, tinyDocument, async (ours, count) => {
    judgeAgainstPeer(await race(`${count} tiny documents`, rig.runs, againstPeer(ours, 10_000)), 1);
  });
}

export function large(rig: Rig): Promise<void> {
  return withContenders(rig, 4000, largeDocument, async (ours, count) => {
    judgeAgainstPeer(await race(`${count} large documents`, rig.runs, againstPeer(ours, 100)), 1.4);
  });
}

export function parts(rig: Rig): Promise<void> {
  return withContenders(rig, ORDERS, order, async (ours, count) => {
    const [migrate, verify] = ours.inTurn("migrate", "verify");
    const [extract, load] = ours.inTurn("extract", "load");
    const times = await race(`Modes, parts and workers: ${count} orders through Kafka`, rig.runs, {
      "migrate, JSONB": migrate,
      "migrate, FLAT": ours.migrateInto("FLAT"),
      "migrate, RELATIONAL": ours.migrateInto("RELATIONAL"),
      "migrate, 2 workers": ours.migrate("kafka", ["--workers", "2"]),
      "extract alone": extract,
      "load alone": load,
      verify,
    });
    judge("FLAT against JSONB", ratio(times["migrate, FLAT"], times["migrate, JSONB"]), "at most", 1.3);
    judge("RELATIONAL against JSONB", ratio(times["migrate, RELATIONAL"], times["migrate, JSONB"]), "at most", 2);
    judge("verify against migrate", ratio(times.verify, times["migrate, JSONB"]), "at most", 1);
  });
}

export async function growth(rig: Rig): Promise<void> {
  await withContenders(rig, 200_000, order, (few, fewCount) =>
    withContenders(rig, 2_000_000, order, async (many, manyCount) => {
      const times = await race(`${fewCount} orders against ${manyCount}, through Kafka`, rig.runs, {
        few: few.migrate("kafka"),
        many: many.migrate("kafka"),
      });
      judge("Times as long", ratio(times.many, times.few), "at most", 11);
      judge("Peak MB", Math.max(times.few.peakMb, times.many.peakMb), "at most", MEMORY_MB);
    }),
  );
}

export function start(rig: Rig): Promise<void> {
  return withContenders(rig, 1, order, async (ours) => {
    const times = await race("One document", rig.runs, {
      "through Kafka": ours.migrate("kafka"),
      "no Kafka": ours.migrate("direct"),
    });
    judge("Seconds through Kafka", times["through Kafka"].seconds, "at most", 2);
  });
}

export function latency(rig: Rig): Promise<void> {
  return withContenders(rig, ORDERS, order, async (ours, count) => {
    const { targetUrl } = rig.servers;
    const through = (proxy: { url: string }) => (url: string) =>
      withDatabase(proxy.url, new URL(url).pathname.slice(1));
    const [near, far] = [await startTcpProxy(targetUrl), await startTcpProxy(targetUrl, { delayMs: ADDED_DELAY_MS })];
    const times = await race(`A distant target: ${count} orders through Kafka`, rig.runs, {
      "proxy, no delay": ours.migrate("kafka", [], through(near)),
      "proxy, 5 ms a round trip": ours.migrate("kafka", [], through(far)),
    });
    judge("Times as long", ratio(times["proxy, 5 ms a round trip"], times["proxy, no delay"]), "at most", 1.3);

    // Only the sessions that copy are counted; the others plan, watch and finish.
    const sessions = new Map<unknown, { trips: number; copies: number }>();
    const counter = await startFaultProxy(targetUrl, ({ kind, sql }, { id }) => {
      const session = sessions.get(id) ?? { trips: 0, copies: 0 };
      sessions.set(id, session);
      session.trips += Number(kind === "Query" || kind === "Sync" || kind === "CopyDone");
      session.copies += Number(sql?.startsWith("COPY ") === true);
      return "pass";
    });
    await ours.migrate("kafka", [], through(counter))();
    const total = (field: "trips" | "copies"): number =>
      [...sessions.values()].reduce((sum, session) => sum + (session.copies > 0 ? session[field] : 0), 0);
    console.log(
      `- Round trips a batch: **${(total("trips") / total("copies")).toFixed(1)}**, in ${total("copies")} batches`,
    );
    await Promise.all([near, far, counter].map((proxy) => proxy.close()));
  });
}

export function pace(rig: Rig): Promise<void> {
  return withContenders(rig, ORDERS, order, async (ours, count) => {
    const proxy = await startSlowConnections(rig.servers.targetUrl, SLOW_ROWS_PER_SECOND, SLOW_CONNECTIONS);
    const through = (url: string): string => withDatabase(proxy.url, new URL(url).pathname.slice(1));
    const given = (connections: number, partitions: number): string[] =>
      set({ "yugabyte.maxPoolSize": connections, "kafka.partitions": partitions });
    const times = await race(`A target that is slow on each connection: ${count} orders`, rig.runs, {
      "defaults, through Kafka": ours.migrate("kafka", [], through),
      "16 connections, 16 partitions, through Kafka": ours.migrate("kafka", given(16, 16), through),
      "16 connections, 32 partitions, through Kafka": ours.migrate("kafka", given(16, 32), through),
      "defaults, no Kafka": ours.migrate("direct", [], through),
      "16 connections, 16 partitions, no Kafka": ours.migrate("direct", given(16, 16), through),
      "8 connections, 16 partitions, no Kafka": ours.migrate("direct", given(8, 16), through),
    });
    await proxy.close();
    for (const way of ["through Kafka", "no Kafka"] as const) {
      const others = Object.entries(times).filter(([name]) => name.endsWith(way) && !name.startsWith("defaults"));
      const best = Math.min(...others.map(([, { seconds }]) => seconds));
      judge(`The defaults' share of the best rate, ${way}`, best / times[`defaults, ${way}`].seconds, "at least", 0.8);
    }
    const defaults = [times["defaults, through Kafka"], times["defaults, no Kafka"]];
    judge("Peak MB", Math.max(...defaults.map(({ peakMb }) => peakMb)), "at most", MEMORY_MB);
  });
}

export async function following({ servers, command, runs, scale }: Rig): Promise<void> {
  const size = { changes: Math.ceil(200_000 * scale), singleWrites: 200, idleSeconds: 15 };
  const all: FollowingFigures[] = [];
  while (all.length < runs) all.push(await measureFollowing(servers, command, size));
  const of = (figure: (figures: FollowingFigures) => number): number => median(all.map(figure));
  const rounded = (figure: (figures: FollowingFigures) => number): string =>
    Math.round(of(figure)).toLocaleString("en");
  console.log("\n### Following changes through Kafka\n");
  console.log(`- One write is visible after ${rounded(({ visibility }) => visibility.medianMs)} ms at the median`);
  judge(
    "At the 95th percentile, ms",
    of(({ visibility }) => visibility.p95Ms),
    "at most",
    250,
  );
  const cpu = (name: keyof FollowingFigures["backlog"]["cpuSeconds"]): string =>
    of(({ backlog }) => backlog.cpuSeconds[name]).toFixed(1);
  console.log(
    `- A backlog of ${size.changes.toLocaleString("en")} changes reaches the target at ${rounded(({ backlog }) => backlog.rate)} a second`,
  );
  console.log(
    `- CPU seconds for that: PostgreSQL ${cpu("postgres")}, MongoDB ${cpu("mongodb")}, Kafka ${cpu("kafka")}, mongo2yb ${cpu("ours")}`,
  );
  judge(
    "Percent of a core when idle",
    of(({ idle }) => idle.coreShare * 100),
    "at most",
    3,
  );
  console.log(`- The job log then holds ${rounded(({ idle }) => idle.jobLogRecords)} records`);
}

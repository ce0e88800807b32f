import { type CollectionPlan, groupOfExtractors, type Plan } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Mongo2ybError, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import {
  checkRegistry,
  checkSameJob,
  type Draft,
  draftPlan,
  inspectSource,
  oplogWindowSeconds,
  Query,
  type Source,
} from "@mongo2yb/extractor";
import {
  type Assessment,
  assess,
  assessLoad,
  type Books,
  checkLoad,
  createTableStatements,
  displayName,
  type Engine,
  finishingSteps,
  inspectionOfPlan,
  type LoadDesign,
  type LoadedCollection,
  planLayouts,
  quoteName,
  readInspection,
  unsafeReleaseWarning,
} from "@mongo2yb/loader";
import { notesOfSample } from "@mongo2yb/verifier";
import type { Options, PlanResult } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { hazardsOf, oplogHazard } from "./hazards.ts";
import { withPlannedSource } from "./remembered.ts";

/** JSON is about this much larger than BSON, and each record adds its key, header and framing. */
const JSON_GROWTH = 1.2;
const RECORD_BYTES = 70;
/** Without a target to ask, the DDL is what both databases accept. */
const ANY_ENGINE: Engine = { kind: "postgresql", version: "", postgresVersion: 110_000, colocated: false, nodes: 1 };

/** Runs a check, notes how it went, and goes on, so that one run shows all that is wrong. */
type Check = <T>(name: string, work: () => Promise<T>, detail: (result: T) => string) => Promise<T | undefined>;

export async function runPlan(call: Invocation<Options>): Promise<PlanResult> {
  const { job, connections, context } = call;
  const result: PlanResult = {
    job,
    ok: true,
    checks: [],
    collections: [],
    skipped: [],
    ddl: [],
    afterLoad: [],
    hazards: [],
    caveats: [],
  };
  const check: Check = async (name, work, detail) => {
    try {
      const value = await work();
      result.checks.push({ name, ok: true, detail: detail(value) });
      return value;
    } catch (error) {
      if (!(error instanceof Mongo2ybError) || error.code === "interrupted") throw error;
      result.checks.push({ name, ok: false, detail: call.redact(error.message), code: error.code });
      result.ok = false;
      return undefined;
    }
  };

  const describeTarget = ({ target: { engine, display } }: Books): string =>
    `${engine.kind === "yugabytedb" ? "YugabyteDB" : "PostgreSQL"} ${engine.version} at ${display}`;
  const books = connections.hasTarget ? await check("Target", () => connections.books(), describeTarget) : undefined;
  const brokers = (): string => String(call.settings.get("kafka.brokers"));
  const openKafka = async (): Promise<Transport> => {
    const transport = await connections.transport();
    // Of the rights on groups, this is the one that can be tried without joining.
    await Promise.all([transport.members(groupOfExtractors(job)), connections.log()]);
    return transport;
  };
  const kafka = connections.hasBrokers ? await check("Kafka", openKafka, brokers) : undefined;
  const log = (connections.hasBrokers ? kafka : books) && (await connections.log());
  const settings = log ? withPlannedSource(call, log) : call.settings;
  if (connections.hasBrokers && settings.has("schemaRegistry.url"))
    await check("Schema registry", () => checkRegistry(settings, context), String);
  const source = await check(
    "MongoDB",
    () => connections.source(settings),
    ({ uri }) => uri,
  );
  if (!source) return result;

  // A wrong collection or pipeline is the user's to correct before there is anything to show.
  const origin = { job, settings, source, follow: false };
  if (log?.hasPlan)
    await check(
      "Job",
      () => checkSameJob({ ...origin, log }, false, context),
      () => "was planned before, and goes on",
    );
  const draft: Draft = log?.hasPlan ? log : await draftPlan(origin, context);
  const { plan } = draft;
  if (kafka)
    await check(
      "Topics",
      () => kafka.checkTopics(plan.collections),
      () => "exist or may be created",
    );
  const request = {
    plan,
    run: draft.run.number,
    uuids: {},
    transport: connections.hasBrokers ? "kafka" : "direct",
    settings,
    follow: false,
  } as const;
  const design =
    books &&
    (await check(
      "Tables",
      () => checkLoad(books, request),
      () => "may be created or filled",
    ));
  const engine = books?.target.engine ?? ANY_ENGINE;
  const collections = design?.collections ?? (await asNewTables(plan, settings, engine));

  if (!connections.hasTarget) result.hazards.push("No target is given, so its rights and tables were not checked");
  describeCollections(result, draft, collections, engine, connections.hasBrokers);
  const { caveats, skippedIndexes } = await assessPlan(
    { plan, source, settings, collections, engine },
    design && books,
    design,
    context,
  );
  result.caveats = caveats;
  for (const [namespace, notes] of skippedIndexes) {
    result.hazards.push(...notes.map(({ index, reason }) => `${namespace}: index ${index}: ${reason}`));
  }
  result.hazards.push(...(await findHazards(plan, source, settings, draft.run.clocked, engine)));
  return result;
}

async function asNewTables(plan: Plan, settings: Settings, engine: Engine): Promise<LoadedCollection[]> {
  const layouts = await planLayouts(plan.collections, settings, { engine, taken: [], existing: async () => undefined });
  return layouts.map((layout, index) => ({
    plan: plan.collections[index] as CollectionPlan,
    layout,
    foreignRows: false,
  }));
}

interface Planned {
  plan: Plan;
  source: Source;
  settings: Settings;
  collections: LoadedCollection[];
  engine: Engine;
}

/** A load that has begun knows its caveats. For any other, a sample is mapped to see what it would note. */
async function assessPlan(
  { plan, source, settings, collections, engine }: Planned,
  books: Books | undefined,
  design: LoadDesign | undefined,
  context: RunContext,
): Promise<Assessment> {
  if (books && design && design.stored?.epoch === design.load.epoch) {
    const names = collections.map((collection) => collection.plan.name);
    const found = await inspectSource(source, settings, names, context);
    const { comparisons = {} } = (await readInspection(books, design.load)) ?? {};
    return assessLoad(books, design.load, design.settings, { inspection: { collections: found, comparisons } });
  }
  const tallies = new Map<string, Record<string, number>>();
  for (const { plan: collection, layout } of collections) {
    const size = Math.min(
      collection.profile.documents,
      settings.forCollection(collection.name).get("mapping.sampleSize"),
    );
    if (size === 0 || layout.mode === "JSONB") continue;
    tallies.set(collection.topic, await notesOfSample(source, new Query(collection, settings), layout, size, context));
  }
  return assess(books, engine, {
    source: plan.source,
    settings,
    collections,
    inspection: inspectionOfPlan(plan),
    tallies,
  });
}

function describeCollections(
  result: PlanResult,
  { plan, run }: Draft,
  collections: LoadedCollection[],
  engine: Engine,
  withKafka: boolean,
): void {
  const schemas = new Set(
    collections.flatMap(({ layout }) =>
      layout.tables.filter(({ createdByUs }) => createdByUs).map(({ schema }) => schema),
    ),
  );
  schemas.delete("public");
  result.ddl.push(...[...schemas].map((schema) => `CREATE SCHEMA IF NOT EXISTS ${quoteName(schema)}`));
  result.skipped = plan.skipped;
  for (const { plan: collection, layout, foreignRows } of collections) {
    const { namespace, kind, topic, partitions, estimatedDocuments: documents, estimatedBytes: bytes } = collection;
    const [table = "", ...childTables] = layout.tables.map(displayName);
    const ranges = run.ranges.filter((range) => range.namespace === namespace).length;
    const topicBytes = withKafka ? Math.round(bytes * JSON_GROWTH + documents * RECORD_BYTES) : null;
    result.collections.push({
      namespace,
      kind,
      documents,
      bytes,
      ranges,
      topic: withKafka ? topic : null,
      partitions,
      topicBytes,
      table,
      childTables,
    });
    const steps = finishingSteps({ layout, collection, shared: foreignRows }, engine);
    result.ddl.push(...createTableStatements(layout, collection, engine).map(({ sql }) => sql));
    result.afterLoad.push(...steps.map(({ sql }) => sql));
  }
}

async function findHazards(
  plan: Plan,
  source: Source,
  settings: Settings,
  clocked: boolean,
  engine: Engine,
): Promise<string[]> {
  const window = clocked ? await oplogWindowSeconds(source) : undefined;
  const { service } = source.deployment;
  const unclocked = service === "MongoDB" ? "MongoDB is not a replica set" : `The source is ${service}`;
  const bytes = plan.collections.reduce((sum, { estimatedBytes }) => sum + estimatedBytes, 0);
  return [
    ...plan.collections.flatMap((collection) => hazardsOf(collection, new Query(collection, settings).whyWhole)),
    ...plan.skipped.map(({ name, reason }) => `${plan.source.database}.${name} is skipped: ${reason}`),
    clocked ? undefined : `${unclocked}, so --follow is not possible, and writes during the copy may be missed`,
    window === undefined ? undefined : oplogHazard(window, bytes),
    unsafeReleaseWarning(engine),
  ].filter((hazard) => hazard !== undefined);
}

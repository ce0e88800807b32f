import type { PlannedCollection, PlanOptions, PlanResult } from "@mongo2yb/common/api";
import { type CollectionPlan, groupOfExtractors, type Run } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { count, Mongo2ybError, plural, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { isSqlSource, sourcePath } from "@mongo2yb/common/settings";
import {
  checkRegistry,
  checkSameJob,
  type DocumentSource,
  findHazards,
  inspectSource,
  planJob,
  withPlannedSource,
} from "@mongo2yb/extractor";
import {
  type Assessment,
  assessPreview,
  type LoadRequest,
  type LoadTarget,
  OpenLoad,
  requestLoad,
} from "@mongo2yb/loader";
import { targetDriverFor } from "@mongo2yb/loader/targets";
import type { PlanDetails } from "@mongo2yb/web/report";
import type { Invocation } from "../invocation/invocation.ts";
import { outputFile } from "../invocation/output-file.ts";
import { slotWatcher } from "../job/slot.ts";
import { profilesFromSource } from "../job/source-sample.ts";

/** JSON is about this much larger than BSON, and each record adds its key, header and framing. */
const JSON_GROWTH = 1.2;
const RECORD_BYTES = 70;
/** Runs a check, notes how it went, and goes on, so that one run shows all that is wrong. */
type Check = <T>(name: string, work: () => Promise<T>, detail: (result: T) => string) => Promise<T | undefined>;

export async function runPlan(call: Invocation<PlanOptions>): Promise<PlanResult> {
  const reportFile = outputFile(call, "--report", call.options.report);
  const result: PlanResult = {
    job: call.job,
    ok: true,
    checks: [],
    collections: [],
    skipped: [],
    ddl: [],
    afterLoad: [],
    hazards: [],
    deadLetters: [],
    caveats: [],
    references: [],
    indexExpressions: [],
  };
  const writeReport = (details?: () => Promise<PlanDetails>): Promise<void> =>
    reportFile(async () => {
      const { renderReport } = await import("@mongo2yb/web/report");
      const checks = result.checks.map((check) => ({ ...check, detail: call.redact(check.detail) }));
      const { hasTarget } = call.connections;
      return renderReport({ ...result, checks, hasTarget, madeAt: new Date().toISOString(), ...(await details?.()) });
    });
  const details = await fillPlan(call, result).catch(async (error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    // Or the report of an earlier run would pass for this one's.
    result.checks.push({ name: "Plan", ok: false, detail: error.message });
    await writeReport();
    throw error;
  });
  await writeReport(details);
  return result;
}

/** Returns a way to get what only the report shows, unless the source could not be read. */
async function fillPlan(
  call: Invocation<PlanOptions>,
  result: PlanResult,
): Promise<(() => Promise<PlanDetails>) | undefined> {
  const { job, options, connections, context } = call;
  const todoFile = outputFile(call, "--todo", options.todo);
  const schemaFile = outputFile(call, "--save-schema", options.saveSchema);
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

  const describeTarget = ({ product, address }: LoadTarget): string => `${product} at ${address}`;
  const target = connections.hasTarget ? await check("Target", () => connections.target(), describeTarget) : undefined;
  const brokers = (): string => String(call.settings.get("kafka.brokers"));
  const openKafka = async (): Promise<Transport> => {
    const transport = await connections.transport();
    // Of the rights on groups, this is the one that can be tried without joining.
    await Promise.all([transport.members(groupOfExtractors(job)), connections.log()]);
    return transport;
  };
  const kafka = connections.hasBrokers ? await check("Kafka", openKafka, brokers) : undefined;
  const log = (connections.hasBrokers ? kafka : target) && (await connections.log());
  const settings = log ? withPlannedSource(job, call.settings, log) : call.settings;
  if (connections.hasBrokers && settings.has("schemaRegistry.url"))
    await check("Schema registry", () => checkRegistry(settings, context), String);
  const source = await check(
    isSqlSource(settings) ? "Source" : sourcePath(settings) === undefined ? "MongoDB" : "Files",
    () => connections.source(settings),
    ({ kind, product, identity }) => (kind === "server" ? identity.uri : `${product} at ${identity.uri}`),
  );
  if (!source) return undefined;

  // A wrong collection or pipeline is the user's to correct before there is anything to show.
  const extraction = { job, settings, source, follow: options.follow === true };
  if (log?.hasPlan)
    await check(
      "Job",
      () => checkSameJob({ ...extraction, log }, false, context),
      () => "was planned before, and goes on",
    );
  const { plan, run } = log?.hasPlan ? log : await planJob(extraction, context);
  if (kafka)
    await check(
      "Topics",
      () => kafka.checkTopics(plan.collections),
      () => "exist or may be created",
    );
  const request = requestLoad(
    { plan, run },
    {
      transport: connections.hasBrokers ? "kafka" : "direct",
      settings,
      follow: false,
      profiles: profilesFromSource(extraction, context),
    },
  );
  const preflight =
    target &&
    (await check(
      "Tables",
      () => target.preflight(request),
      () => "may be created or filled",
    ));
  const preview = await (target?.preview(request, preflight?.collections) ??
    (await targetDriverFor(settings)).previewUnconnected(request));
  if (!connections.hasTarget) result.hazards.push("No target is given, so its rights and tables were not checked");
  result.collections = preview.collections.map((collection) =>
    describeCollection(collection.plan, preview.tablesOf(collection), run, connections.hasBrokers),
  );
  Object.assign(result, { skipped: plan.skipped, ddl: preview.ddl, afterLoad: preview.afterLoad });

  const hasBegun = target && preflight && preflight.stored?.epoch === preflight.load.epoch;
  const { caveats, skippedIndexes, references, indexExpressions, deadLetters, todo } = hasBegun
    ? await assessBegunLoad(new OpenLoad(target, preflight.load, preflight.settings), source, request, context)
    : await assessPreview(
        preview,
        request,
        (collection, size) => source.reader(collection, settings).readEvenSample(size, context),
        context,
      );
  Object.assign(result, { caveats, references, indexExpressions, deadLetters });
  for (const { namespace, documents, sampled } of deadLetters) {
    const cause =
      sampled === null
        ? `${plural(documents, "dead letter")}; see \`mongo2yb dead-letters list\``
        : `${count(documents)} of ${plural(sampled, "sampled document")} would become dead letters, as some value does not fit its column`;
    result.hazards.push(`${namespace}: ${cause}`);
  }
  for (const [namespace, notes] of skippedIndexes) {
    result.hazards.push(...notes.map(({ index, reason }) => `${namespace}: index ${index}: ${reason}`));
  }
  result.hazards.push(...(preflight?.warnings ?? []), ...(await findHazards(source, { plan, run }, settings)));
  const slot = log?.hasPlan ? await (await slotWatcher(call, log))() : null;
  if (slot?.isLost)
    result.hazards.push(`The replication slot ${slot.name} is lost, so the job can go on only with --catch-up`);
  if (target?.warning) result.hazards.push(target.warning);
  await schemaFile(() => {
    if (preview.schemaFile !== undefined) return preview.schemaFile;
    throw new Refusal("The target has no tables, so there is no layout to save.", "Leave out --save-schema.");
  });
  let todoText: Promise<string> | undefined;
  const todoOnce = (): Promise<string> => {
    todoText ??= todo(context);
    return todoText;
  };
  await todoFile(todoOnce);
  return async () => ({
    shapes: preview.collections.map((collection) => ({
      plan: collection.plan,
      outline: preview.outlineOf(collection),
    })),
    todo: await todoOnce(),
  });
}

/** A load that has begun knows its caveats, and only the source's catalog has to be looked at again. */
async function assessBegunLoad(
  open: OpenLoad,
  source: DocumentSource,
  { plan, settings }: LoadRequest,
  context: RunContext,
): Promise<Assessment & Pick<PlanResult, "deadLetters">> {
  const collections = await inspectSource(
    source,
    settings,
    plan.collections.map(({ name }) => name),
    context,
  );
  const progress = await open.progress().read();
  const deadLetters = plan.collections
    .map(({ namespace, topic }) => ({ namespace, documents: progress.get(topic)?.deadDocuments ?? 0, sampled: null }))
    .filter(({ documents }) => documents > 0);
  return { ...(await open.assess(await open.withInspection({ collections, comparisons: {} }))), deadLetters };
}

function describeCollection(
  collection: CollectionPlan,
  [table, ...childTables]: [string, ...string[]],
  run: Run,
  withKafka: boolean,
): PlannedCollection {
  const { namespace, kind, topic, partitions, estimatedDocuments: documents, estimatedBytes: bytes } = collection;
  return {
    namespace,
    kind,
    documents,
    bytes,
    ranges: run.ranges.filter((range) => range.namespace === namespace).length,
    topic: withKafka ? topic : null,
    partitions,
    topicBytes: withKafka ? Math.round(bytes * JSON_GROWTH + documents * RECORD_BYTES) : null,
    table,
    childTables,
  };
}

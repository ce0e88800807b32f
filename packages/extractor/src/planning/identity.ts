import { type JobLog, type KnownSource, knownSourceOf, locationOf, type SourceIdentity } from "@mongo2yb/common/job";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { describeDifferences, Settings } from "@mongo2yb/common/settings";
import type { Extraction } from "../extraction.ts";
import type { CatalogEntry, DocumentSource } from "../source.ts";
import { refuseUnfollowable, warnOfBlindSpots } from "./selection.ts";

/** The namespaces that no longer mean the collection that the job read. */
export function replacedCollections({ source, uuids }: KnownSource, catalog: CatalogEntry[]): string[] {
  const present = new Map(catalog.map(({ name, uuid }) => [`${source.database}.${name}`, uuid]));
  return Object.keys(uuids).filter((namespace) => uuids[namespace] && present.get(namespace) !== uuids[namespace]);
}

/** An address may change while the server stays the same, so it is the collections that tell. */
export function refuseOtherSource(known: KnownSource, source: DocumentSource, catalog: CatalogEntry[]): void {
  const identified = Object.values(known.uuids).filter(Boolean).length;
  if (
    locationOf(source.identity.uri) === locationOf(known.source.uri) ||
    identified === 0 ||
    replacedCollections(known, catalog).length < identified
  )
    return;
  throw new Refusal(
    `The job "${known.job}" reads ${known.source.uri}, and ${source.identity.uri} is another source.`,
    "Correct --from or leave it out, or give this source a --job and a table.target.schema of its own. To discard the job's copy " +
      "and take this source's instead, use `mongo2yb migrate --restart`.",
  );
}

/** Refuses to go on with a job that was planned for another source or filter, or that cannot be followed. */
export async function checkSameJob(
  extraction: Omit<Extraction, "transport">,
  catchUp: boolean,
  context: RunContext,
): Promise<void> {
  const { job, log, source, settings, follow } = extraction;
  if (follow) await refuseUnfollowable(extraction, log.plan.collections, log.run.clocked, context);
  const catalog = await source.listCollections(context);
  if (follow) warnOfBlindSpots(extraction, catalog, context);
  // Asked by name, a collection that is only hidden from this user fails.
  for (const { name } of log.plan.collections)
    if (!catalog.some((entry) => entry.name === name)) await source.listCollections(context, name);
  const known = knownSourceOf(log);
  refuseOtherSource(known, source, catalog);
  for (const collection of log.plan.collections.filter(({ name }) => catalog.some((entry) => entry.name === name)))
    await source.reader(collection, settings).check(context);
  // Files of events come and go.
  const allReplaced = source.kind === "events" ? [] : replacedCollections(known, catalog);
  for (const { namespace, estimatedDocuments } of catchUp ? log.plan.collections : []) {
    if (!allReplaced.includes(namespace)) continue;
    const rows = `about ${estimatedDocuments.toLocaleString("en")} when it was planned`;
    const effect =
      source.kind === "files"
        ? `The file of ${namespace} has changed or gone, so the catch-up DELETES the rows that it no longer has`
        : `${namespace} was dropped or replaced, so the catch-up DELETES its former documents' rows (${rows})`;
    context.log("warn", `${effect}, unless the load has cdc.deletes=ignore`);
  }
  const [replaced] = allReplaced;
  if (!replaced || follow || catchUp) return;
  throw new Refusal(
    `${replacementOf(source, replaced)} since the job "${job}" ${log.end ? "read" : "began to read"} it.`,
    "To keep the copy, leave this job alone and choose another --job. To make the tables match what is there now, " +
      "which deletes the rows of documents that are gone, add --catch-up, or copy afresh with `mongo2yb migrate --restart`.",
  );
}

/** The settings, filled in with what the job remembers of its source. Refuses another database or filter. */
export function withJobSource(
  job: string,
  settings: Settings,
  source: SourceIdentity,
  stored: Record<string, string>,
): Settings {
  const differences = settings.differences("source", stored);
  if (differences.length > 0) {
    throw new Refusal(
      `The job "${job}" reads another source or filter: ${describeDifferences(differences)}.`,
      "Leave that setting out to go on, or choose another --job. To discard this job's copy, use `mongo2yb migrate --restart`.",
    );
  }
  return new Settings({ "source.url": source.uri, ...settings.withRemembered(stored).given });
}

export function withPlannedSource(job: string, settings: Settings, log: JobLog): Settings {
  return log.hasPlan ? withJobSource(job, settings, log.plan.source, log.plan.settings) : settings;
}

export function replacementOf({ kind }: DocumentSource, namespace: string): string {
  return kind !== "files"
    ? `The collection ${namespace} was dropped or replaced`
    : `The file of ${namespace} has changed or gone`;
}

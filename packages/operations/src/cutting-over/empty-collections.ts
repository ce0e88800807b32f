import { knownSourceOf } from "@mongo2yb/common/job";
import { addCollections, planCollections } from "@mongo2yb/extractor";
import { type Inspection, requestLoad } from "@mongo2yb/loader";
import type { Pipeline } from "../comparing/lag.ts";
import type { Sides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";

/** A collection gets its table with its first document, but the application needs one for the empty ones too. */
export async function addEmptyCollections(
  call: Invocation,
  sides: Sides,
  { log, transport }: Pipeline,
  { collections: found }: Inspection,
): Promise<void> {
  const { job, context } = call;
  const { open, source, catalog } = sides;
  const { target, settings } = open;
  const isPlanned = (name: string): boolean => log.plan.collections.some((collection) => collection.name === name);
  const isEmpty = (name: string): boolean => found.some((entry) => entry.name === name && !entry.hasUncopied);
  const entries = catalog.filter(
    ({ name, kind, whyUncopyable }) => kind === "collection" && !whyUncopyable && isEmpty(name) && !isPlanned(name),
  );
  // The log may have collections that a killed cutover added, and that have no table yet.
  if (entries.length === 0 && log.plan.collections.length === sides.loaded.length) return;

  const extraction = { job, settings, source, transport, log, follow: false };
  const added = await planCollections(extraction, entries, context);
  const uuids = {
    ...Object.fromEntries(entries.map(({ name, uuid }) => [`${source.identity.database}.${name}`, uuid])),
    ...knownSourceOf(log).uuids,
  };
  const request = { ...requestLoad(log, { transport: transport.kind, settings, follow: false }), uuids };
  // Before they are in the log, where a refusal would also stop the follower.
  await target.preflight({ ...request, plan: { ...log.plan, collections: [...log.plan.collections, ...added] } });
  await addCollections(extraction, added, context);
  await target.prepare(request, context);
}

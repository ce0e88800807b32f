// One list for every command: what the target says of its tables, and what is true whatever the target.

import { CAVEAT_KINDS, type Caveat, type FoundReference, type PlanResult } from "@mongo2yb/common/api";
import {
  type CollectionPlan,
  emptyFilterWarning,
  fieldOfReference,
  type Reference,
  type SourceCollection,
  type SourceIdentity,
} from "@mongo2yb/common/job";
import type { Page } from "@mongo2yb/common/records";
import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { distinctNotes } from "../collection-store.ts";
import { itemsOfDocuments } from "../item.ts";
import type {
  Assessment,
  CaveatEvidence,
  LoadPreview,
  LoadRequest,
  LoadTarget,
  TableAssessment,
} from "../load-target.ts";
import { tallyOf } from "../state/checkpoint.ts";
import { type Inspection, inspectionOfPlan } from "../state/inspection.ts";
import type { Load } from "../state/load.ts";
import { type CountedNote, EMPTY_TALLY, mergeNotes, type Tally } from "../state/tally.ts";

/** For a stored load. `references`, by collection, stand in for those that were found when it was planned. */
export async function assessLoad(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  inspection: Inspection,
  references?: Map<string, Reference[]>,
): Promise<Assessment> {
  const collections = await target.state.readCollections(load);
  if (references) for (const { plan } of collections) plan.references = references.get(plan.name);
  const checkpoints = await target.state.readCheckpoints(load);
  const evidence: CaveatEvidence = {
    source: load.source,
    settings: settings.withRemembered(load.sourceSettings),
    collections,
    inspection,
    tallies: new Map(collections.map(({ plan }) => [plan.topic, tallyOf(checkpoints, plan.topic)])),
  };
  return withSourceCaveats(await target.assess(evidence), evidence, (name) => target.findOtherCopies(name, load));
}

/** For a load that has not begun: a sample of each collection is encoded, to see what the load would note. */
export async function assessPreview(
  preview: LoadPreview,
  { plan, settings }: LoadRequest,
  readSample: (collection: CollectionPlan, size: number) => AsyncIterable<Page>,
  context: RunContext,
): Promise<Assessment & Pick<PlanResult, "deadLetters">> {
  const { collections } = preview;
  const deadLetters: PlanResult["deadLetters"] = [];
  const tallies = new Map<string, Tally>();
  for (const collection of collections) {
    const { name, namespace, topic, profile } = collection.plan;
    const size = Math.min(profile.documents, settings.forCollection(name).get("mapping.sampleSize"));
    const encode = size > 0 && preview.trialEncoder(collection);
    if (!encode) continue;
    let [sampled, refused] = [0, 0];
    const notes = await retrying(context, async () => {
      [sampled, refused] = [0, 0];
      const found: CountedNote[] = [];
      for await (const page of readSample(collection.plan, size)) {
        const batch = encode(itemsOfDocuments(page, ""));
        found.push(...distinctNotes(batch));
        sampled += batch.items.length;
        refused += batch.items.filter(({ rejected }) => rejected !== undefined).length;
        batch.release();
      }
      return mergeNotes(found);
    });
    tallies.set(topic, { ...EMPTY_TALLY, notes });
    if (refused > 0) deadLetters.push({ namespace, documents: refused, sampled });
  }
  const evidence = { source: plan.source, settings, collections, inspection: inspectionOfPlan(plan), tallies };
  return { ...(await withSourceCaveats(await preview.assess(evidence), evidence, async () => [])), deadLetters };
}

type FindCopies = (name: string) => ReturnType<LoadTarget["findOtherCopies"]>;

async function withSourceCaveats(
  ofTables: TableAssessment,
  evidence: CaveatEvidence,
  findCopies: FindCopies,
): Promise<Assessment> {
  const { source, settings, collections, inspection, tallies } = evidence;
  const caveats = [...ofTables.caveats];
  for (const { plan } of collections) {
    const detail = tallies.get(plan.topic)?.changes ? undefined : emptyFilterWarning(plan, settings);
    if (detail) caveats.push({ kind: "info", namespace: plan.namespace, detail, sql: null });
  }
  for (const found of inspection.collections) {
    if (ofTables.copiedViews?.includes(found.name)) continue;
    if (!found.whyUncopyable && collections.some(({ plan }) => plan.name === found.name)) continue;
    caveats.push(await unplannedCaveat(found, `${source.database}.${found.name}`, findCopies));
  }
  const rank = ({ kind }: Caveat): number => CAVEAT_KINDS.indexOf(kind);
  caveats.sort((a, b) => rank(a) - rank(b) || Number(a.namespace > b.namespace) - Number(a.namespace < b.namespace));
  return { ...ofTables, caveats, references: collections.flatMap(({ plan }) => foundReferences(plan, source)) };
}

async function unplannedCaveat(
  { name, kind, hasUncopied, whyUncopyable, isElsewhere }: SourceCollection,
  namespace: string,
  findCopies: FindCopies,
): Promise<Caveat> {
  const info = (detail: string): Caveat => ({ kind: "info", namespace, detail, sql: null });
  if (whyUncopyable !== undefined)
    return { kind: isElsewhere ? "info" : "not-copied", namespace, detail: whyUncopyable, sql: null };
  if (kind === "view")
    return info("it is a view, and is not copied; write it anew in the target, or name it with --collection");
  if (!hasUncopied) {
    return info(`it is empty and has no table${kind === "collection" ? " yet; `mongo2yb cutover` makes one" : ""}`);
  }
  const copies = kind === "timeseries" ? await findCopies(name) : [];
  const copy = copies.find(({ collection }) => collection.plan.namespace === namespace && collection.finished);
  if (copy)
    return info(`it is copied by the job "${copy.load.job}", which needs a --catch-up and a cutover of its own`);
  const detail =
    kind === "timeseries"
      ? "this time series is NOT copied: it came after the job was planned, and cannot be followed; give it a job of its own"
      : "it is NOT copied: it came after the job was planned; `mongo2yb migrate --catch-up` adds it";
  return { kind: "not-copied", namespace, detail, sql: null };
}

function foundReferences(
  { namespace, references = [] }: CollectionPlan,
  { database }: SourceIdentity,
): FoundReference[] {
  return references.map((reference) => ({
    namespace,
    field: fieldOfReference(reference),
    to: `${database}.${reference.to}`,
    values: reference.values,
    dangling: reference.dangling,
    danglingShare: reference.dangling / reference.values,
    exact: reference.isExact,
    certain: reference.isCertain,
  }));
}

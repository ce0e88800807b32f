// Finding the fields whose values are ids of a collection, by looking those values up.

import { BsonType, findValue, type IdType, int32At, keyOfValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan, Reference } from "@mongo2yb/common/job";
import { tableIdType } from "@mongo2yb/common/profile";
import type { Page } from "@mongo2yb/common/records";
import { mapLimited, type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CollectionReader, DocumentSource } from "../source.ts";
import { type CandidateField, candidateFields } from "./reference-values.ts";
import { COLLECTIONS_AT_ONCE } from "./runs.ts";
import { readProfiled } from "./survey.ts";

/** For all fields together, which bounds the memory, and for each of them. */
const MOST_VALUES = 500_000;
const MOST_VALUES_OF_FIELD = 10_000;
/** The first look goes to every collection, so it takes only a few values of each field. */
const MOST_PROBES = 10_000;
const PROBES_OF_FIELD = { least: 2, most: 32 };
const NAMED_LIKE_A_REFERENCE = /(?:^|[_ $-]|[a-z](?=[A-Z]))(?:[Ii][Dd]s?|[Rr]efs?|[Bb]y)$/;

interface Candidate {
  owner: CollectionPlan;
  field: CandidateField;
  probes: string[];
}

/** A collection that has some of a field's values as ids. */
interface Match {
  to: CollectionPlan;
  /** Of the probes. */
  found: number;
}

/** By the name of the collection that has the field. */
export async function findReferences(
  source: DocumentSource,
  collections: CollectionPlan[],
  settings: Settings,
  context: RunContext,
): Promise<Map<string, Reference[]>> {
  const readers = new Map(collections.map((collection) => [collection, source.reader(collection, settings)]));
  const readerOf = (collection: CollectionPlan): CollectionReader => readers.get(collection) as CollectionReader;
  const referable = collections.filter(
    (collection) => collection.profile.documents > 0 && !readerOf(collection).whyWhole,
  );
  const types = new Set(referable.map(tableIdType));
  const fields = new Map(collections.map((owner) => [owner, candidateFields(owner.profile.root, types)]));
  const total = [...fields.values()].flat().length;
  const mostValues = Math.min(MOST_VALUES_OF_FIELD, Math.ceil(MOST_VALUES / total));
  const probeCount = Math.max(PROBES_OF_FIELD.least, Math.min(PROBES_OF_FIELD.most, Math.floor(MOST_PROBES / total)));

  const gathered = await mapLimited(context, collections, COLLECTIONS_AT_ONCE, async (owner, scope) => {
    if (fields.get(owner)?.length === 0) return [];
    const read = (): AsyncGenerator<Page> =>
      readProfiled(readerOf(owner), owner, owner.profile.indexes, settings.forCollection(owner.name), scope);
    const filled = await retrying(scope, () => gather(candidateFields(owner.profile.root, types), read(), mostValues));
    return filled.map((field): Candidate => ({ owner, field, probes: field.keys().slice(0, probeCount) }));
  });
  const candidates = gathered.flat();
  const present = await mapLimited(context, referable, COLLECTIONS_AT_ONCE, (to, scope) => {
    const probes = candidates.flatMap((candidate) =>
      candidate.field.type === tableIdType(to) ? candidate.probes : [],
    );
    return readerOf(to).findKeys([...new Set(probes)], scope);
  });

  const references = new Map<string, Reference[]>();
  for (const candidate of candidates) {
    const { owner, field, probes } = candidate;
    const matches = referable.map((to, index) => ({
      to,
      found: probes.filter((key) => present[index]?.has(key)).length,
    }));
    const choice = choose(
      candidate,
      matches
        .filter(({ found }) => found > 0)
        .sort((a, b) => b.found - a.found || b.to.estimatedDocuments - a.to.estimatedDocuments),
    );
    if (!choice) continue;
    // An ObjectId, a UUID or a DBRef that one collection lacks may belong to another, as with Mongoose's refPath.

    const isCandidate = ({ to, found }: Match): boolean =>
      found > 0 &&
      to !== choice.to &&
      (field.namedCollections.size > 0 ? field.namedCollections.has(to.name) : !isGuessable(field.type));
    const others = matches.filter(isCandidate).map(({ to }) => to);
    const countOf = (keys: string[]): number => keys.reduce((sum, key) => sum + (field.counts.get(key) ?? 0), 0);
    const targets: { to: string; found: number }[] = [];
    let missing = field.keys();
    for (const to of [choice.to, ...others]) {
      const found = await readerOf(to).findKeys(missing, context);
      if (found.size > 0) targets.push({ to: to.name, found: countOf([...found]) });
      missing = missing.filter((key) => !found.has(key));
    }
    const dangling = countOf(missing);
    const own = targets.map(
      ({ to, found }): Reference => ({
        path: field.path,
        to,
        values: found + dangling,
        dangling,
        isExact: field.isWhole && owner.profile.isWhole === true,
        isCertain: choice.isCertain,
      }),
    );
    references.set(owner.name, [...(references.get(owner.name) ?? []), ...own]);
  }
  return references;
}

async function gather(
  fields: CandidateField[],
  pages: AsyncGenerator<Page>,
  mostValues: number,
): Promise<CandidateField[]> {
  for await (const { bson, starts } of pages) {
    for (const start of starts) {
      const document = { type: BsonType.object, bytes: bson.subarray(start, start + int32At(bson, start)) };
      const id = findValue(bson, start, "_id");
      const ownKey = id ? keyOfValue(id) : "";
      for (const field of fields) field.addDocument(document, ownKey, mostValues);
    }
  }
  return fields.filter(({ counts }) => counts.size > 0);
}

/**
 * An ObjectId or UUID is nobody's id by chance, but any quantity is the id of something that is numbered from 1. So the
 * less a match proves, the more else has to speak for it. `matches` come with the best first.
 */
function choose(
  { owner, field, probes }: Candidate,
  matches: Match[],
): { to: CollectionPlan; isCertain: boolean } | undefined {
  const named = matches.find(({ to }) => isNamedAfter(field, to.name));
  const [best, second] = matches;
  if (!best) return undefined;
  // Collections can share their ids, as users and their profiles do. The larger is then the safer guess.
  const isAlone = second?.found !== best.found || second.to.estimatedDocuments < best.to.estimatedDocuments;
  if (!isGuessable(field.type))
    return named?.found === best.found ? { to: named.to, isCertain: true } : { to: best.to, isCertain: isAlone };
  if (named && named.found >= probes.length / 4) return { to: named.to, isCertain: true };
  if (best.found < probes.length / 2) return undefined;
  if (field.type === "string") return { to: best.to, isCertain: isAlone && best.found >= 3 };

  // Of the collections that have the numbers, the smallest explains them best.
  const fitting = matches.filter(({ found }) => found >= 0.8 * best.found).map(({ to }) => to);
  const others = fitting.filter((to) => to !== owner).sort((a, b) => a.estimatedDocuments - b.estimatedDocuments);
  const [to = owner, runnerUp] = others;
  const hasLongValues = probes.filter((key) => key.length >= 5).length >= Math.max(3, probes.length / 2);
  if (hasSparseIds(to) && hasLongValues && to !== owner) return { to, isCertain: true };
  const spansIt = field.counts.size >= Math.max(10, to.estimatedDocuments / 2);
  if (NAMED_LIKE_A_REFERENCE.test(nameOf(field)) && (to !== owner || /parent/i.test(nameOf(field)))) {
    return { to, isCertain: !runnerUp || (spansIt && runnerUp.estimatedDocuments >= 2 * to.estimatedDocuments) };
  }
  return spansIt && to !== owner && best.found >= 0.9 * probes.length ? { to, isCertain: false } : undefined;
}

function isGuessable(type: IdType): boolean {
  return type === "integer" || type === "string";
}

function nameOf({ path }: CandidateField): string {
  return path.findLast((name) => name !== null && name !== "$id") ?? "";
}

/** As `userId` and `user_ids` are after `users`, and `category` after `categories`. */
function isNamedAfter(field: CandidateField, collection: string): boolean {
  if (field.namedCollections.size > 0) return field.namedCollections.has(collection);
  const stem = (name: string): string =>
    name
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]/gu, "")
      .replace(/(?:ies|es|s|y|e)$/, "");
  const own = stem(nameOf(field).replace(/[_ -]?(?:ids?|refs?|codes?|keys?)$/i, ""));
  return stem(collection) !== "" && own.endsWith(stem(collection));
}

/** Few of the numbers of that length are ids. */
function hasSparseIds({ profile, estimatedDocuments }: CollectionPlan): boolean {
  const digits = profile.root.fields?.find(({ name }) => name === "_id")?.digits?.whole ?? 0;
  return digits >= 5 && estimatedDocuments < 10 ** (digits - 2);
}

import { parseValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan, CollectionProfile, FieldProfile, PathProfile } from "@mongo2yb/common/job";
import { Profiler } from "@mongo2yb/common/profile";
import { contentOf } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { becomesRows, type Item } from "../item.ts";
import { openTransform, type Transform } from "./open-transform.ts";

/** Some of a collection's documents, as the records that a loader would get. */
export type Sampler = (collection: CollectionPlan, context: RunContext) => AsyncIterable<Item[]>;

/** Finds out what transforms return, by trying each on a sample. A command looks several times, so it remembers. */
export class TransformedProfiles {
  private readonly known = new Map<string, CollectionProfile | undefined>();

  constructor(
    private readonly sample: Sampler,
    private readonly context: RunContext,
  ) {}

  /** Undefined if there is no transform, or it returned nothing. `settings` are the collection's own. */
  async of(plan: CollectionPlan, settings: Settings): Promise<CollectionProfile | undefined> {
    const file = settings.get("transform.file");
    if (!file || plan.profile.evidence === "skip" || plan.profile.documents === 0) return undefined;
    const key = JSON.stringify([plan.topic, file]);
    if (!this.known.has(key)) {
      const transform = await openTransform(file, settings.get("transform.timeoutSeconds") * 1000);
      const profile = await retrying(this.context, () => this.profile(plan, transform)).finally(() =>
        transform.close(),
      );
      this.known.set(key, profile);
    }
    return this.known.get(key);
  }

  private async profile(plan: CollectionPlan, transform: Transform): Promise<CollectionProfile | undefined> {
    const { namespace, profile } = plan;
    const [given, returned] = [new Profiler(), new Profiler()];
    let tried = 0;
    for await (const items of this.sample(plan, this.context)) {
      stopIfAsked(this.context);
      const documents = items.filter(becomesRows).map(contentOf);
      tried += documents.length;
      for (const [index, outcome] of (await transform.apply(namespace, documents)).entries()) {
        if (outcome.kind !== "changed") continue;
        given.add(parseValue(documents[index] as Buffer).bytes, 0);
        returned.add(parseValue(outcome.json).bytes, 0);
      }
    }
    const { documents, root } = returned.finish(profile.evidence, []);
    if (documents === 0) {
      this.context.log(
        "warn",
        `The transform has returned no document of ${namespace}, so the tables are laid out for its input`,
      );
      return undefined;
    }
    return {
      ...profile,
      evidence: tried < profile.documents ? "sample" : profile.evidence,
      documents,
      root: inOrderOf(profile.root, root),
      removedPaths: removedPaths(given.finish(profile.evidence, []).root, root),
    };
  }
}

/** Records come in no fixed order, so the fields take that of the source's profile, and new ones follow by name. */
function inOrderOf(source: PathProfile | undefined, profile: PathProfile): PathProfile {
  const known = source?.fields ?? [];
  const rank = (name: string): number => {
    const place = known.findIndex((field) => field.name === name);
    return place < 0 ? known.length : place;
  };
  const fields = profile.fields
    ?.map((field) => ({ ...inOrderOf(known[rank(field.name)], field), name: field.name }))
    .sort((a, b) => rank(a.name) - rank(b.name) || (a.name < b.name ? -1 : 1));
  return {
    ...profile,
    ...(fields && { fields }),
    ...(profile.items && { items: inOrderOf(source?.items, profile.items) }),
  };
}

/** As an index names them, in which the fields of an array's elements count as the array's own. */
function removedPaths(given: PathProfile, returned: PathProfile): string[] {
  const fieldsOf = ({ fields = [], items }: PathProfile): FieldProfile[] => [...fields, ...(items?.fields ?? [])];
  return fieldsOf(given).flatMap((field) => {
    const kept = fieldsOf(returned).find(({ name }) => name === field.name);
    if (kept) return removedPaths(field, kept).map((path) => `${field.name}.${path}`);
    return returned.moreFields ? [] : [field.name];
  });
}

import type { ReadOptions } from "@mongo2yb/common/mongodb";
import { parseFilter, parseHint, parsePipeline, type Settings } from "@mongo2yb/common/settings";
import type { Document } from "mongodb";
import type { SizedCollection } from "../../../source.ts";

const PAGE_BYTES = 2 << 20;
const MOST_PER_PAGE = 10_000;
/** A rate limit is kept to within a tenth of a second. */
const PAGES_PER_SECOND = 10;
const PICKING_STAGES = ["$sort", "$limit", "$skip", "$geoNear"];
const GROUPING_STAGES = ["$group", "$bucket", "$bucketAuto", "$sortByCount"];

/** What the job reads of one collection: its filter and pipeline, and what they allow. */
export class Query {
  readonly settings: Settings;
  readonly filters: Document[];
  readonly stages: Document[];
  readonly hint: string | Document | undefined;
  readonly options: ReadOptions;

  constructor(
    readonly collection: SizedCollection,
    jobSettings: Settings,
  ) {
    const settings = jobSettings.forCollection(collection.name);
    const [where, pipeline, hint] = [
      settings.get("mongo.where"),
      settings.get("mongo.pipeline"),
      settings.get("mongo.hint"),
    ];
    this.settings = settings;
    this.filters = where ? [parseFilter(where)] : [];
    this.stages = pipeline ? parsePipeline(pipeline) : [];
    // As filters, leading matches keep the fast walk along the index.
    while (this.stages[0]?.$match) this.filters.push(this.stages.shift()?.$match);
    this.hint = hint ? parseHint(hint) : undefined;
    this.options = { readPreference: settings.get("mongo.readPreference"), batchSize: this.pageSize() };
  }

  get isFiltered(): boolean {
    return this.filters.length > 0 || this.stages.length > 0;
  }

  /** `$where` works in a `find` only. */
  get usesJavaScript(): boolean {
    return this.filters.some((filter) => mentions(filter, /^\$where$/));
  }

  get allowsSampling(): boolean {
    return !this.whyWhole && !this.usesJavaScript;
  }

  /** Why the result cannot be read in ranges or resumed by id, if it cannot. */
  get whyWhole(): string | undefined {
    if (this.collection.kind === "view") return "it is a view";
    if (this.collection.kind === "timeseries") return "it is a time-series collection";
    if (this.filters.some((filter) => mentions(filter, /^\$(text|near|nearSphere)$/)))
      return "its filter needs its own index";
    const stage = this.stages.find((candidate) => !keepsEachId(candidate));
    return stage && `its pipeline has a ${Object.keys(stage)[0]} that does not keep each document under its _id`;
  }

  get mayRepeatIds(): boolean {
    const last = this.stages.findLast((stage) => !keepsEachId(stage) && !isOneOf(stage, PICKING_STAGES));
    return last ? !isOneOf(last, GROUPING_STAGES) : this.collection.kind !== "collection";
  }

  /** Why a change to one document does not tell what the result becomes, if it does not. */
  get whyNotFollowable(): string | undefined {
    const joins = this.stages.some((stage) => stage.$lookup ?? stage.$graphLookup);
    return this.whyWhole ?? (joins ? "its pipeline reads other documents" : undefined);
  }

  /** A command for the documents that also meet `conditions`. `extra` holds options that both commands take. */
  command(conditions: Document[], extra: Document = {}, sort?: Document): Document {
    const filter = allOf([...conditions, ...this.filters]);
    if (this.stages.length === 0) return { find: this.collection.name, filter, ...(sort && { sort }), ...extra };
    return this.aggregate([...this.matching(conditions), ...(sort ? [{ $sort: sort }] : []), ...this.stages], extra);
  }

  /** The filter as stages: none if there is none, since some stages must come first. */
  matching(conditions: Document[] = []): Document[] {
    const all = [...conditions, ...this.filters];
    return all.length > 0 ? [{ $match: allOf(all) }] : [];
  }

  aggregate(pipeline: Document[], extra: Document = {}): Document {
    return { aggregate: this.collection.name, pipeline, allowDiskUse: true, ...extra };
  }

  /** The user's hint, as a command's option. */
  get hinted(): Document {
    return this.hint === undefined ? {} : { hint: this.hint };
  }

  private pageSize(): number {
    const { estimatedBytes, estimatedDocuments } = this.collection;
    const bySize = Math.min(MOST_PER_PAGE, (PAGE_BYTES * estimatedDocuments) / estimatedBytes || 1000);
    const byRate = (this.settings.get("mongo.maxDocsPerSecond") ?? Number.POSITIVE_INFINITY) / PAGES_PER_SECOND;
    return Math.ceil(Math.min(this.settings.get("mongo.batchSize") ?? bySize, byRate));
  }
}

function allOf(conditions: Document[]): Document {
  return conditions.length > 1 ? { $and: conditions } : (conditions[0] ?? {});
}

function entriesOf(value: unknown): [string, unknown][] {
  if (value instanceof Map) return [...value];
  return typeof value === "object" && value !== null ? Object.entries(value) : [];
}

function mentions(value: unknown, operator: RegExp): boolean {
  if (ArrayBuffer.isView(value)) return false;
  return entriesOf(value).some(([name, inner]) => operator.test(name) || mentions(inner, operator));
}

function isOneOf(stage: Document, names: string[]): boolean {
  return names.some((name) => name in stage);
}

function isIdPath(path: unknown): boolean {
  return /^_id(\.|$)/.test(String(path));
}

/** In a projection, `"1"` and `[1]` are new values. */
function isInclusion(value: unknown): boolean {
  return typeof value !== "string" && !Array.isArray(value) && Number(value) === 1;
}

/** Whether a stage turns each document into at most one, with the same `_id`, in the same order. */
function keepsEachId(stage: Document): boolean {
  const [name, spec] = Object.entries(stage)[0] ?? [];
  switch (name) {
    case "$match":
    case "$redact":
      return true;
    case "$project":
      return entriesOf(spec).every(([path, value]) => !isIdPath(path) || (path === "_id" && isInclusion(value)));
    case "$addFields":
    case "$set":
      return !entriesOf(spec).some(([path]) => isIdPath(path));
    case "$unset":
      return ![spec].flat().some(isIdPath);
    case "$lookup":
    case "$graphLookup":
      return !isIdPath(spec.as);
    default:
      return false;
  }
}

// The job log as it is stored. Releases read each other's entries, so no name here may change, and a new field is
// optional. A field that an older release must not ignore needs a higher JOB_FORMAT.
import { z } from "zod";

/** Covers the job log and the records in the job's topics. Format 2 adds the sources that are not MongoDB servers. */
export const JOB_FORMAT = 2;

const storedVersion = z.string().regex(/^[0-9a-f]{16}$/);
export const storedSettings = z.record(z.string(), z.string());
export const storedIdType = z.enum(["objectId", "integer", "uuid", "string", "other"]);
export const storedSource = z.object({ uri: z.string(), database: z.string() });

const counts = z.record(z.string(), z.number());
const texts = z.record(z.string(), z.string());
const offsets = z.array(z.number());

const valueType = z.enum([
  ...["double", "string", "object", "array", "binData", "uuid", "undefined", "objectId", "bool", "date", "null"],
  ...["regex", "dbPointer", "javascript", "symbol", "javascriptWithScope", "int", "timestamp", "long", "decimal"],
  ...["minKey", "maxKey"],
] as const);

const pathSummary = z.object({
  types: z.partialRecord(valueType, z.number()),
  digits: z.object({ whole: z.number(), scale: z.number() }).optional(),
  specialNumbers: z.literal(true).optional(),
  moreFields: z.literal(true).optional(),
  binarySubtypes: counts.optional(),
});

export type StoredPath = z.infer<typeof pathSummary> & {
  fields?: (StoredPath & { name: string })[];
  items?: StoredPath;
};

const pathProfile: z.ZodType<StoredPath> = z.lazy(() => pathTree);
const fieldProfile: z.ZodType<StoredPath & { name: string }> = z.lazy(() => pathTree.extend({ name: z.string() }));
const pathTree = pathSummary.extend({ fields: z.array(fieldProfile).optional(), items: pathProfile.optional() });

export const storedIndex = z.object({
  name: z.string(),
  keys: z.array(z.object({ path: z.string(), kind: z.union([z.number(), z.string()]) })),
  unique: z.boolean(),
  sparse: z.boolean(),
  definition: z.string().optional(),
  whyUntranslatable: z.string().optional(),
  partialFilter: z.string().optional(),
  collationLocale: z.string().optional(),
  collationIgnores: z.array(z.enum(["case", "accents", "leading zeros", "punctuation"])).optional(),
  text: z.object({ paths: z.array(z.string()), language: z.string() }).optional(),
  // MongoDB has let this be NaN, which JSON writes as null.
  expireAfterSeconds: z.number().catch(0).optional(),
});

const reference = z.object({
  path: z.array(z.string().nullable()),
  to: z.string(),
  values: z.number(),
  dangling: z.number(),
  isExact: z.boolean(),
  isCertain: z.boolean(),
});

export const storedView = z.object({ viewOn: z.string(), pipeline: z.string(), collation: z.string().optional() });

export const storedCollectionPlan = z.object({
  name: z.string(),
  namespace: z.string(),
  kind: z.enum(["collection", "view", "timeseries"]),
  topic: z.string(),
  partitions: z.number(),
  startOffsets: offsets,
  idType: storedIdType,
  repeatsIds: z.boolean().optional(),
  estimatedDocuments: z.number(),
  estimatedBytes: z.number(),
  profile: z.object({
    evidence: z.enum(["sample", "scan", "skip"]),
    documents: z.number(),
    isWhole: z.literal(true).optional(),
    idsAreUuidText: z.literal(true).optional(),
    removedPaths: z.array(z.string()).optional(),
    largestDocumentBytes: z.number(),
    root: pathProfile,
    indexes: z.array(storedIndex),
    validator: z.string().optional(),
    options: z.string().optional(),
  }),
  references: z.array(reference).optional(),
  schemaId: z.number().optional(),
});

const plan = z.object({
  id: z.string(),
  job: z.string(),
  createdAt: z.string(),
  source: storedSource,
  sourceKind: z.enum(["sql", "files", "events"]).optional(),
  settings: storedSettings,
  firstVersion: storedVersion,
  collections: z.array(storedCollectionPlan),
  skipped: z.array(z.object({ name: z.string(), reason: z.string() })),
  views: z.array(storedView.extend({ name: z.string() })).optional(),
  uncopyable: z
    .array(z.object({ name: z.string(), reason: z.string(), isElsewhere: z.literal(true).optional() }))
    .optional(),
});

const range = z.object({
  namespace: z.string(),
  method: z.enum(["index", "sorted", "whole", "marks", "unmarked", "file"]),
  field: z.string(),
  min: z.string().optional(),
  max: z.string().optional(),
  checksum: z.string().optional(),
});

const run = z.object({
  number: z.number(),
  kind: z.enum(["snapshot", "increment", "catchUp"]),
  startedAt: z.string().optional(),
  version: storedVersion,
  clocked: z.boolean(),
  needsFeed: z.literal(true).optional(),
  ranges: z.array(range),
  uuids: texts,
  marks: texts,
  unmarked: counts,
  readBefore: counts,
});

const sweep = z.object({
  topic: z.string(),
  version: storedVersion,
  offsets,
  cause: z.enum(["catchUp", "drop"]),
  run: z.number().optional(),
});

const progress = z.object({
  run: z.number(),
  ranges: z.record(
    z.number(),
    z.object({ position: z.string().optional(), count: z.number(), done: z.literal(true).optional() }),
  ),
  hasFeed: z.literal(true).optional(),
  end: z.record(z.string(), offsets).optional(),
  stream: z
    .object({
      token: z.string(),
      wholeToken: z.string(),
      publishedUpTo: storedVersion,
      asOf: z.string().optional(),
      changes: counts,
      uuids: texts,
    })
    .optional(),
});

const heading = { format: z.number(), planId: z.string() };

export const storedEntry = z.discriminatedUnion("type", [
  z.object({ ...heading, type: z.literal("plan"), plan, run }),
  z.object({ ...heading, type: z.literal("progress"), progress }),
  z.object({ ...heading, type: z.literal("collection"), collection: storedCollectionPlan }),
  z.object({ ...heading, type: z.literal("run"), run }),
  z.object({ ...heading, type: z.literal("sweep"), sweep }),
]);

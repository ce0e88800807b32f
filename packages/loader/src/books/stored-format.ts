// The JSON in the bookkeeping as it is stored. Releases read each other's, so no name here may change, and a new
// field is optional. A field that an older release must not ignore needs a higher BOOKS_FORMAT.
import { storedCollectionPlan, storedIdType, storedIndex, storedSettings, storedSource } from "@mongo2yb/common/job";
import { z } from "zod";

export const IF_DAMAGED =
  "Restore the bookkeeping from a backup, or begin a new job with another migration.checkpoint.keyspace.";

const flag = z.literal(true).optional();
const names = z.array(z.string());

const scalarRule = z.discriminatedUnion("kind", [
  z.object({ kind: z.enum(["boolean", "date", "bytea", "json"]) }),
  z.object({ kind: z.literal("integer"), bits: z.literal([16, 32, 64]) }),
  z.object({ kind: z.literal("float"), bits: z.literal([32, 64]) }),
  z.object({
    kind: z.literal("numeric"),
    digits: z.object({ precision: z.number(), scale: z.number() }).optional(),
    nan: z.boolean(),
    infinity: z.boolean(),
  }),
  z.object({
    kind: z.literal("text"),
    only: z.enum(["string", "objectId"]).optional(),
    maxLength: z.number().optional(),
    maxBytes: z.number().optional(),
    padded: flag,
  }),
  z.object({ kind: z.literal("enum"), labels: names }),
  z.object({ kind: z.literal("timestamp"), precision: z.number() }),
  z.object({ kind: z.literal("uuid"), only: z.literal("uuid").optional() }),
  z.object({ kind: z.literal("parsed"), pattern: z.string().optional() }),
]);

type StoredRule = z.infer<typeof scalarRule> | { kind: "array"; items: StoredRule };

const rule: z.ZodType<StoredRule> = z.union([
  scalarRule,
  z.object({ kind: z.literal("array"), items: z.lazy(() => rule) }),
]);

const columnSource = z.discriminatedUnion("from", [
  z.object({
    from: z.literal("field"),
    path: names.optional(),
    byName: flag,
    converts: flag,
    whenMissing: z.string().optional(),
  }),
  z.object({ from: z.enum(["id", "document", "now"]) }),
  z.object({ from: z.literal("extra"), whenMissing: z.string().optional() }),
  z.object({ from: z.literal("position"), depth: z.number() }),
  z.object({ from: z.literal("constant"), text: z.string() }),
]);

const table = z.object({
  schema: z.string(),
  name: z.string(),
  createdByUs: z.boolean(),
  columns: z.array(
    z.object({ name: z.string(), type: z.string(), castType: z.string(), volatile: flag, rule, source: columnSource }),
  ),
  keyColumns: names,
  overridesIdentity: flag,
  parent: z.object({ table: z.number(), path: names }).optional(),
});

const layout = z.object({
  namespace: z.string(),
  tables: z.tuple([table], table),
  idColumn: z.string().optional(),
  keyedById: z.boolean(),
  mode: z.enum(["JSONB", "FLAT", "RELATIONAL"]),
  spelling: z.enum(["relaxed", "canonical", "plain"]),
  onMisfit: z.enum(["extra", "dead-letter", "fail"]),
  idType: storedIdType,
  transformed: z.boolean(),
});

/** `loads.details` */
export const storedLoad = z.object({
  id: z.string(),
  epoch: z.number(),
  job: z.string(),
  planId: z.string(),
  transport: z.enum(["kafka", "direct"]),
  source: storedSource,
  sourceSettings: storedSettings,
  destination: storedSettings,
  mapping: storedSettings,
  deletes: z.enum(["apply", "ignore"]),
  group: z.string(),
  run: z.number(),
  followed: z.boolean(),
  toEmpty: z.array(z.object({ schema: z.string(), name: z.string(), oid: z.number(), drop: z.boolean() })),
  toClear: z.array(layout).optional(),
  cutover: z.object({ at: z.string(), run: z.number(), overwrites: z.boolean() }).optional(),
});

/** `collections.details` */
export const storedCollection = z.object({
  plan: storedCollectionPlan,
  layout,
  oids: z.array(z.number()).optional(),
  foreignRows: z.boolean(),
  sparesUnowned: flag,
  uuid: z.string().optional(),
  takenBy: z.string().optional(),
  finished: z
    .object({
      indexes: names,
      skipped: z.array(z.object({ index: z.string(), reason: z.string() })),
      failures: z.record(z.string(), z.string()).optional(),
    })
    .optional(),
});

/** `checkpoints.tally` */
export const storedTally = z.record(z.string(), z.number());

/** `inspections.details` */
export const storedInspection = z.object({
  collections: z.array(
    z.object({
      name: z.string(),
      kind: z.enum(["collection", "view", "timeseries"]),
      indexes: z.array(storedIndex),
      validator: z.string().optional(),
      hasUncopied: z.boolean(),
    }),
  ),
  comparisons: z.record(z.string(), z.object({ notes: storedTally, tallyBefore: storedTally })),
});

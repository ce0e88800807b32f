// What the SQL target adds to the JSON in its bookkeeping. The rules of `state/stored-format.ts` hold here too.
import { renamingField, storedIdType } from "@mongo2yb/common/job";
import { z } from "zod";
import { storedCollection, storedLoad } from "../../../state/stored-format.ts";

const flag = z.literal(true).optional();
const names = z.array(z.string());

const scalarRule = z.discriminatedUnion("kind", [
  z.object({ kind: z.enum(["boolean", "date", "json"]) }),
  z.object({ kind: z.literal("bytea"), subtype: z.number().optional() }),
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
  z.object({ kind: z.literal("uuid"), only: z.literal("uuid").optional(), subtype: z.number().optional() }),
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
    z.object({
      name: z.string(),
      type: z.string(),
      castType: z.string(),
      volatile: flag,
      byteOrder: flag,
      untyped: flag,
      rule,
      source: columnSource,
    }),
  ),
  keyColumns: names,
  overridesIdentity: flag,
  parent: z.object({ table: z.number(), path: names }).optional(),
});

const storedLayout = z.object({
  namespace: z.string(),
  tables: z.tuple([table], table),
  idColumn: z.string().optional(),
  keyedById: z.boolean(),
  mode: z.enum(["JSONB", "FLAT", "RELATIONAL"]),
  spelling: z.enum(["relaxed", "canonical", "plain"]),
  onMisfit: z.enum(["extra", "dead-letter", "fail"]),
  idType: z.enum([...storedIdType.options, "legacyUuid"]),
  transformed: z.boolean(),
  style: z.object({ names: z.enum(["collection", "snake"]), namesCollation: z.boolean() }).optional(),
});

const layout = renamingField(storedLayout, "spelling", "jsonEncoding");

/** `loads.details` */
export const storedSqlLoad = storedLoad.extend({
  toEmpty: z.array(z.object({ schema: z.string(), name: z.string(), oid: z.number(), drop: z.boolean() })),
  toClear: z.array(layout).optional(),
});

/** `collections.details` */
export const storedSqlCollection = renamingField(
  storedCollection.extend({
    layout,
    oids: z.array(z.number()).optional(),
    foreignRows: z.boolean(),
    sparesUnowned: flag,
    multikey: z.array(z.string()).optional(),
    laterCopies: z.number().optional(),
  }),
  "foreignRows",
  "hasPreexistingRows",
);

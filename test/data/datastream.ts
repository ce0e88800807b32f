// The files that Datastream writes for a MongoDB source. The Avro comes from avsc's writer.
import { buffer } from "node:stream/consumers";
import avro from "avsc";
import { BSON, type Document } from "mongodb";

export interface Change {
  collection?: string;
  type: "READ" | "CREATE" | "UPDATE" | "DELETE";
  id: unknown;
  /** Without its `_id`. */
  data?: Document | null;
  seconds: number;
  nanos?: number;
}

const orNull = (type: unknown): unknown[] => ["null", type];
const record = (name: string, fields: Record<string, unknown>): object => ({
  type: "record",
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});
const TIMESTAMP = { type: "long", logicalType: "timestamp-millis" };
const SCHEMA = record("event", {
  uuid: "string",
  stream_name: "string",
  read_timestamp: TIMESTAMP,
  source_timestamp: TIMESTAMP,
  object: "string",
  read_method: "string",
  sort_keys: { type: "array", items: ["string", "long"] },
  source_metadata: record("source_metadata", {
    database: "string",
    collection: "string",
    change_type: orNull("string"),
    is_deleted: orNull("boolean"),
  }),
  payload: record("payload", { _id: orNull("string"), data: orNull("string") }),
}) as avro.Schema;

export function eventOf({ collection = "orders", type, id, data, seconds, nanos = 0 }: Change): Document {
  const canonical = (value: unknown): string => BSON.EJSON.stringify(value, { relaxed: false });
  return {
    uuid: "00000000-0000-4000-8000-000000000000",
    stream_name: "projects/1/locations/here/streams/shop",
    read_timestamp: seconds * 1000,
    source_timestamp: seconds * 1000,
    object: `shop_${collection}`,
    read_method: type === "READ" ? "backfill" : "cdc",
    sort_keys: [seconds, nanos],
    source_metadata: { database: "shop", collection, change_type: type, is_deleted: type === "DELETE" },
    payload: { _id: canonical(id), data: data ? canonical({ _id: id, ...data }) : null },
  };
}

export function jsonEvents(changes: Change[]): string {
  return changes.map((change) => `${JSON.stringify(eventOf(change))}\n`).join("");
}

export function avroEvents(changes: Change[], codec: "null" | "deflate" = "null"): Promise<Buffer> {
  const encoder = new avro.streams.BlockEncoder(SCHEMA, { codec, blockSize: 2048, syncMarker: Buffer.alloc(16, 7) });
  for (const change of changes) encoder.write(eventOf(change));
  return buffer(encoder.end());
}

/** Where Datastream would put a file, from the top of the stream's folder. */
export function streamPath(file: string, collection = "orders", minute = 0): string {
  return `shop_${collection}/2026/03/01/12/${String(minute).padStart(2, "0")}/${file}`;
}

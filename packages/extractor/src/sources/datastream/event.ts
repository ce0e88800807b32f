// What one of Datastream's events means, whichever format it came in.
import { BsonType, findValue, keyOfValue, parseValue, type RawValue, withIdFirst } from "@mongo2yb/common/ejson";
import { type Unreadable, type Version, versionOf } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import type { InputFile } from "../files/input-file.ts";
import { checkLimits } from "../files/json-documents.ts";

/** A JSON event's fields are BSON values, and an Avro event's are JavaScript's. This hides the difference. */
export interface Fields {
  /** Undefined if it is missing, null, or no scalar. */
  scalar(...path: (string | number)[]): string | number | bigint | boolean | undefined;
  /** A field of the payload, which usually holds JSON in a string. Undefined if it is missing or null. */
  payload(name: string): RawValue | string | undefined;
}

export type Write = { key: string; version: Version } & (
  | { operation: "backfill" | "change"; document: Buffer }
  | { operation: "delete" }
);

export interface StreamEvent {
  /** Undefined if the event does not say. */
  collection: StreamCollection | undefined;
  /** Neither is set for an update whose document was gone when Datastream looked it up. A delete follows that. */
  write?: Write;
  unreadable?: Unreadable;
}

export interface StreamCollection {
  database: string;
  name: string;
}

const SQL_SOURCES: [RegExp, string][] = [
  [/mysql/i, "MySQL"],
  [/postgres/i, "PostgreSQL"],
  [/oracle/i, "Oracle"],
  [/sql-?server/i, "SQL Server"],
  [/salesforce/i, "Salesforce"],
  [/spanner/i, "Spanner"],
];
const MOST_SECONDS = 2 ** 32 - 1;

/** `setAside` makes the dead letter of an event that cannot be used. */
export function eventOf(fields: Fields, file: InputFile, setAside: (problem: string) => Unreadable): StreamEvent {
  const [database, name] = ["database", "collection"].map((field) => fields.scalar("source_metadata", field));
  refuseOtherSources(fields, file, name !== undefined);
  const collection = typeof database === "string" && typeof name === "string" ? { database, name } : undefined;
  try {
    if (!collection) throw new SyntaxError("expected source_metadata with a database and a collection");
    const write = writeOf(fields);
    return write ? { collection, write } : { collection };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return { collection, unreadable: setAside(error.message) };
  }
}

function refuseOtherSources(fields: Fields, file: InputFile, hasCollection: boolean): void {
  const method = String(fields.scalar("read_method") ?? "");
  const product = SQL_SOURCES.find(([pattern]) => pattern.test(method))?.[1];
  if (!product && (hasCollection || fields.scalar("source_metadata", "table") === undefined)) return;
  throw new Refusal(
    `The file ${file.name} has events of ${product ?? "an SQL database"} (read_method ${JSON.stringify(method.slice(0, 80))}).`,
    "Only a Datastream stream whose source is MongoDB can be read.",
  );
}

function writeOf(fields: Fields): Write | undefined {
  const changeType = String(fields.scalar("source_metadata", "change_type") ?? "READ").toUpperCase();
  const isDelete = changeType === "DELETE" || fields.scalar("source_metadata", "is_deleted") === true;
  const [given, data] = [payloadValue(fields, "_id"), isDelete ? undefined : payloadValue(fields, "data")];
  if (data && data.type !== BsonType.object) throw new SyntaxError("expected a document in payload.data");
  const own = data && findValue(data.bytes, 0, "_id");
  const id = given ?? own;
  if (!id) throw new SyntaxError("expected payload._id");
  const [key, version] = [keyOfValue(id), versionOfEvent(fields)];
  if (isDelete) return { key, version, operation: "delete" };
  if (!data) {
    if (changeType === "UPDATE") return undefined;
    throw new SyntaxError("expected payload.data");
  }
  const document = own && keyOfValue(own) === key ? data.bytes : withIdFirst(data.bytes, id);
  const problem = checkLimits(document, 0, document.length, Number.POSITIVE_INFINITY);
  if (problem) throw new SyntaxError(problem);
  return {
    key,
    version,
    operation: changeType === "READ" && fields.scalar("read_method") !== "cdc" ? "backfill" : "change",
    document,
  };
}

function payloadValue(fields: Fields, name: string): RawValue | undefined {
  const given = fields.payload(name);
  try {
    const value = typeof given === "string" ? parseValue(given, "export") : given;
    return name === "data" && value?.type === BsonType.null ? undefined : value;
  } catch (error) {
    throw error instanceof SyntaxError ? new SyntaxError(`${error.message} in payload.${name}`) : error;
  }
}

/** Seconds and nanoseconds, from the first two sort keys. Old files have only the source's timestamp. */
function versionOfEvent(fields: Fields): Version {
  const [first, second = 0] = [0, 1].map((index) => fields.scalar("sort_keys", index));
  const ofMilliseconds = (time: number, more: number): [number, number] => [
    Math.floor(time / 1000),
    (time % 1000) * 1e6 + Math.min(more, 999_999),
  ];
  const [high, low] =
    first === undefined
      ? ofMilliseconds(millisecondsOf(fields.scalar("source_timestamp")), 0)
      : Number(first) > MOST_SECONDS
        ? ofMilliseconds(Number(first), Number(second))
        : [Number(first), Number(second)];
  if ([high, low].every((half) => half >>> 0 === half)) return versionOf(high, low);
  throw new SyntaxError("expected sort_keys of seconds and nanoseconds, or a source_timestamp");
}

function millisecondsOf(timestamp: ReturnType<Fields["scalar"]>): number {
  if (typeof timestamp !== "string" || /^\d+$/.test(timestamp)) return Number(timestamp);
  return Date.parse(timestamp.replace(" ", "T").replace(/(?<=T[\d:.]+)$/, "Z"));
}

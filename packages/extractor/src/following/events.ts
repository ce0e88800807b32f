import { elements, findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import type { JobLog, StreamProgress } from "@mongo2yb/common/job";
import { type Version, versionOf } from "@mongo2yb/common/records";
import type { Document } from "mongodb";
import { type Page, readPages } from "../source/cursor.ts";
import { textOf, verbatim } from "../source/raw-value.ts";
import { QUICK_DEADLINE_MS, type Source, timestampOf } from "../source/source.ts";

const EVENTS_PER_PAGE = 8000;
const AWAIT_MS = 500;

export interface ChangeEvent {
  token: RawValue;
  time: Version;
  operation: string;
  collection: string | undefined;
  /** The record key of the document, for an event about one. */
  key: string | undefined;
  /** The new name after a rename within this database. */
  renamedTo: string | undefined;
}

export interface EventPage {
  events: ChangeEvent[];
  /** The position after these events. */
  token: RawValue | undefined;
}

/**
 * The database's changes to collections whose name matches, after a resume token or a time. Only keys are asked for:
 * `updateLookup` is many times slower than reading the documents in batches, and a whole event may pass 16 MB.
 */
export async function* readEvents(
  source: Source,
  pattern: string,
  after: RawValue | Version,
): AsyncGenerator<EventPage> {
  const isTime = typeof after === "string";
  const start = isTime ? { startAtOperationTime: timestampOf(after) } : { startAfter: verbatim(after) };
  const matches = { $regex: pattern };
  const pipeline: Document[] = [
    { $changeStream: start },
    { $match: { $or: [{ "ns.coll": matches }, { "to.coll": matches }, { operationType: "invalidate" }] } },
    { $project: { operationType: 1, clusterTime: 1, "ns.coll": 1, to: 1, "documentKey._id": 1 } },
  ];
  const options = {
    readPreference: "primaryPreferred",
    batchSize: EVENTS_PER_PAGE,
    awaitMs: AWAIT_MS,
    deadlineMs: QUICK_DEADLINE_MS,
  } as const;
  for await (const page of readPages(source, { aggregate: 1, pipeline }, options)) {
    const events = page.starts.map((at) => parseEvent(page, at, source.database));
    yield { events: isTime ? events.filter(({ time }) => time > after) : events, token: page.resumeToken };
  }
}

function parseEvent({ bson }: Page, start: number, database: string): ChangeEvent {
  const fields: Record<string, RawValue> = {};
  for (const element of elements(bson, start)) fields[element.name] = element;
  const inner = (outer: string, name: string): RawValue | undefined => {
    const bytes = fields[outer]?.bytes;
    return bytes && findValue(bytes, 0, name);
  };
  const time = (fields.clusterTime as RawValue).bytes;
  const id = inner("documentKey", "_id");
  return {
    token: fields._id as RawValue,
    time: versionOf(time.readUInt32LE(4), time.readUInt32LE(0)),
    operation: textOf(fields.operationType) ?? "",
    collection: textOf(inner("ns", "coll")),
    key: id && keyOfValue(id),
    renamedTo: textOf(inner("to", "db")) === database ? textOf(inner("to", "coll")) : undefined,
  };
}

export function dataOfToken(token: RawValue): string {
  return textOf(findValue(token.bytes, 0, "_data")) ?? "";
}

/** A token's text begins with a type byte and the cluster time. */
export function timeOfToken(data: string): Version {
  return data.slice(2, 18).toLowerCase();
}

/** Where the stream goes on, unless a run began later: that has read everything that happened before it. */
export function savedStream({ stream, run }: JobLog): StreamProgress | undefined {
  return stream && timeOfToken(stream.token) >= run.version ? stream : undefined;
}

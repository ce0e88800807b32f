import { findValue, type RawValue } from "@mongo2yb/common/ejson";
import { timeOfToken } from "@mongo2yb/common/job";
import {
  type MongoConnection,
  type ReadOptions,
  type Reply,
  readPages,
  textOf,
  timestampOf,
  Unauthorized,
  verbatim,
} from "@mongo2yb/common/mongodb";
import type { Version } from "@mongo2yb/common/records";
import type { Document } from "mongodb";
import { nameMatcher, patternOf } from "../../../collection-names.ts";
import { ChangeEvent } from "./change-event.ts";

const EVENTS_PER_PAGE = 8000;
const AWAIT_MS = 500;
/** For a reader that only wants to know how things stand now. */
export const PROBE_AWAIT_MS = 50;

export interface EventPage {
  events: ChangeEvent[];
  /** The position after these events. */
  token: RawValue | undefined;
  /** The server had nothing more to send. */
  drained: boolean;
}

/**
 * The database's changes to the named collections, after a resume token or a time. Only keys are asked for:
 * `updateLookup` is many times slower than reading the documents in batches, and a whole event may pass 16 MB.
 */
export async function* readEvents(
  connection: MongoConnection,
  names: string[],
  after: RawValue | Version,
  awaitMs = AWAIT_MS,
): AsyncGenerator<EventPage> {
  const isTime = typeof after === "string";
  const start = isTime ? { startAtOperationTime: timestampOf(after) } : { startAfter: verbatim(after) };
  const pipeline: Document[] = [
    { $changeStream: start },
    ...matching(names),
    { $project: { operationType: 1, clusterTime: 1, "ns.coll": 1, to: 1, "documentKey._id": 1 } },
  ];
  const options = {
    readPreference: "primaryPreferred",
    batchSize: EVENTS_PER_PAGE,
    awaitMs,
  } as const;
  const matches = nameMatcher(names);
  const isWanted = ({ collection, renamedTo, operation }: ChangeEvent): boolean =>
    operation === "invalidate" ||
    (collection !== undefined && matches(collection)) ||
    (renamedTo !== undefined && matches(renamedTo));
  for await (const { bson, starts, resumeToken } of readStream(connection, names, pipeline, options)) {
    const events = starts.map((at) => new ChangeEvent(bson, at, connection.database)).filter(isWanted);
    // The stream begins at the time itself, whose writes have been read already.
    while (isTime && events[0] && !isAfter(events[0], after)) events.shift();
    yield { events, token: resumeToken, drained: starts.length === 0 };
  }
}

/** The database's stream, or for a user who may watch only the one collection that is named, that collection's. */
export async function* readStream(
  connection: MongoConnection,
  [name, ...more]: string[],
  pipeline: Document[],
  options: ReadOptions,
): AsyncGenerator<Reply> {
  let isOpen = false;
  try {
    for await (const page of readPages(connection, { aggregate: 1, pipeline }, options)) {
      isOpen = true;
      yield page;
    }
  } catch (error) {
    if (isOpen || !(error instanceof Unauthorized) || more.length > 0 || name?.includes("*")) throw error;
    yield* readPages(connection, { aggregate: name, pipeline }, options);
  }
}

/** Lets the server leave out other collections. A pattern costs it half as much again, so that is the last resort. */
function matching(names: string[]): Document[] {
  if (names.includes("*")) return [];
  const matches = names.some((name) => name.includes("*")) ? { $regex: patternOf(names) } : { $in: names };
  return [{ $match: { $or: [{ "ns.coll": matches }, { "to.coll": matches }, { operationType: "invalidate" }] } }];
}

export function dataOfToken(token: RawValue): string {
  return textOf(findValue(token.bytes, 0, "_data")) ?? "";
}

export function timeOfPosition(position: RawValue | Version): Version {
  return typeof position === "string" ? position : timeOfToken(dataOfToken(position));
}

export function isAfter(event: ChangeEvent, position: RawValue | Version): boolean {
  return typeof position === "string" ? event.time > position : dataOfToken(event.token) > dataOfToken(position);
}

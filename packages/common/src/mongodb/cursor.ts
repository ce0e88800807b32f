import type { Document, ReadPreferenceMode } from "mongodb";
import { findValue, int32At, nameEnd, type RawValue } from "../ejson/index.ts";
import type { Page } from "../records/page.ts";
import { awaitedLater, LARGE_BYTES, makeRoomFor, type RunContext, retrying } from "../runtime/index.ts";
import type { MongoConnection } from "./connection.ts";

/** One reply's documents, left as they came. */
export interface Reply extends Page {
  readonly resumeToken?: RawValue | undefined;
}

export interface ReadOptions {
  readPreference: ReadPreferenceMode;
  batchSize: number;
  /** How long a change stream waits for a first event. */
  awaitMs?: number;
}

/** What we use of the pinned driver's cursor: its public methods would make an object of each document. */
interface CursorInternals {
  fetchBatch(): Promise<void>;
  documents: { cursor: { toBytes(): Buffer } } | null;
  isDead: boolean;
}

/** Runs a `find` or `aggregate` command. Unless a reply is large, the next is asked for before it is handed over. */
export async function* readPages(
  connection: MongoConnection,
  command: Document,
  options: ReadOptions,
): AsyncGenerator<Reply> {
  const { readPreference, batchSize, awaitMs } = options;
  const sized = "find" in command ? { ...command, batchSize } : { ...command, cursor: { batchSize } };
  const cursor = connection.db
    .runCursorCommand(sized, { readPreference: connection.preferenceFor(readPreference) })
    .setBatchSize(batchSize);
  if (awaitMs) cursor.setMaxTimeMS(awaitMs);
  const internals = cursor as unknown as CursorInternals;
  const askNext = (): Promise<void> => awaitedLater(connection.attempt(internals.fetchBatch()));
  try {
    for (let next: Promise<void> | undefined = askNext(); next; ) {
      await next;
      const reply = internals.documents?.cursor.toBytes();
      const isLarge = reply !== undefined && reply.length >= LARGE_BYTES;
      next = internals.isDead || isLarge ? undefined : askNext();
      // The request leaves on a later tick; let it, before the caller keeps the thread busy.
      if (next) await new Promise(setImmediate);
      if (reply) yield pageOf(reply);
      makeRoomFor(reply?.length ?? 0);
      if (isLarge && !internals.isDead) next = askNext();
    }
  } finally {
    awaitedLater(cursor.close());
  }
}

function pageOf(reply: Buffer): Reply {
  const bson = (findValue(reply, 0, "nextBatch") ?? findValue(reply, 0, "firstBatch"))?.bytes;
  if (!bson) throw new Error("MongoDB's reply has no batch");
  const starts: number[] = [];
  for (let at = 4; bson[at] !== 0; ) {
    const start = nameEnd(bson, at + 1) + 1;
    starts.push(start);
    at = start + int32At(bson, start);
  }
  return { bson, starts, resumeToken: findValue(reply, 0, "postBatchResumeToken") };
}

/** One field of every document that a command with a small result returns. */
export function readValues(
  connection: MongoConnection,
  command: Document,
  field: string,
  options: ReadOptions,
  context: RunContext,
): Promise<RawValue[]> {
  return retrying(context, async () => {
    const values: RawValue[] = [];
    for await (const { bson, starts } of readPages(connection, command, options)) {
      values.push(...starts.flatMap((start) => findValue(bson, start, field) ?? []));
    }
    return values;
  });
}

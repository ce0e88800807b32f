import { BsonType, type RawValue, valueJson } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import { restoreValue, storeValue, verbatim } from "@mongo2yb/common/mongodb";
import type { Page } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { IncrementalStep } from "@mongo2yb/common/settings";
import { type Document, ObjectId } from "mongodb";
import type { RangePage } from "../../../source.ts";
import { type Watermarks, watermarkTypeOf } from "./watermarks.ts";

/** For a duration on watermarks that are text, which cannot be added to. */
const DOCUMENTS_PER_WINDOW = 10_000;
const LAST_SECOND = 0xffffffff;

/**
 * Reads from the range's first watermark to its last, both included. With a step it goes window by window. Each window
 * runs between watermarks that exist, so empty stretches cost nothing and rounding can neither skip nor repeat anything.
 */
export async function* windowPages(
  watermarks: Watermarks,
  range: RangePlan,
  position: StoredValue | undefined,
  read: (conditions: Document[]) => AsyncGenerator<Page>,
  context: RunContext,
): AsyncGenerator<RangePage> {
  const bound = (stored: StoredValue): object => verbatim(restoreValue(stored));
  const upTo = { $lte: bound(range.max as StoredValue) };
  let from: Document = range.min === undefined ? {} : { $gte: bound(range.min) };
  if (position !== undefined) from = { $gt: bound(position) };
  const step = watermarks.query.settings.get("mongo.incremental.step");
  // No upper bound here: a document that is updated during the run would otherwise have to wait for the next.
  if (!step) return yield* read(watermarks.within(from));
  for (;;) {
    const first = await watermarks.find("lowest", { ...from, ...upTo }, context);
    if (!first) return;
    const last = await lastOfWindow(watermarks, first, upTo, step, context);
    yield* read(watermarks.within({ $gte: verbatim(first), $lte: verbatim(last) }));
    yield { bson: Buffer.alloc(0), starts: [], position: storeValue(last) };
    from = { $gt: verbatim(last) };
  }
}

async function lastOfWindow(
  watermarks: Watermarks,
  first: RawValue,
  upTo: Document,
  step: IncrementalStep,
  context: RunContext,
): Promise<RawValue> {
  const rest = { $gte: verbatim(first), ...upTo };
  const end = endOfWindow(first, step);
  if (end !== undefined) return (await watermarks.find("highest", { ...rest, $lt: end }, context)) ?? first;
  const documents = step.kind === "number" ? Math.ceil(step.size) : DOCUMENTS_PER_WINDOW;
  const last = await watermarks.find("lowest", rest, context, documents - 1);
  return last ?? (await watermarks.find("highest", rest, context)) ?? first;
}

/** Undefined where the step cannot be added to the watermark; it then counts documents. */
function endOfWindow(first: RawValue, step: IncrementalStep): unknown {
  const type = watermarkTypeOf(first);
  if (type === "number") {
    const json = JSON.parse(valueJson(first));
    const value = Number(typeof json === "number" ? json : Object.values(json)[0]);
    return value + (step.kind === "number" ? step.size : step.ms);
  }
  if (step.kind === "number") return undefined;
  if (type === "objectId") {
    return ObjectId.createFromTime(Math.min(LAST_SECOND, first.bytes.readUInt32BE() + Math.ceil(step.ms / 1000)));
  }
  if (type !== "date") return undefined;
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt.asIntN(64, first.bytes.readBigInt64LE() + BigInt(Math.ceil(step.ms))));
  return verbatim({ type: BsonType.date, bytes });
}

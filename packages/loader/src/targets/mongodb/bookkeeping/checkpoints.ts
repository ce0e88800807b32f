import { isDeepStrictEqual } from "node:util";
import type { CollectionPlan } from "@mongo2yb/common/job";
import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { ClientSession, Collection } from "mongodb";
import type { Checkpoint, OffsetRange, RecordChecksum } from "../../../state/checkpoint.ts";
import { Fenced } from "../../../state/checkpoint.ts";
import { type Epoch, type Load, superseded } from "../../../state/load.ts";
import { TALLY_JSON } from "../../../state/stored-format.ts";
import { EMPTY_TALLY } from "../../../state/tally.ts";
import type { StateDatabase } from "./state-database.ts";

interface Row extends Omit<Checkpoint, "tally" | "lastRecord"> {
  _id: string;
  load: string;
  epoch: number;
  tally: string;
  lastRecord?: RecordChecksum;
  /** Raised by every fence, since an update that changes nothing would lock nothing. */
  fences: number;
}

function checkpointsIn(state: StateDatabase): Collection<Row> {
  return state.collection("checkpoints");
}

function idOf({ id, epoch }: Epoch, { topic, partition }: TopicPartition): string {
  return `${id} ${epoch} ${topic} ${partition}`;
}

function fromRow({
  topic,
  partition,
  nextOffset,
  lastRecord,
  written,
  minVersion,
  hasShadows,
  hasDeadLetters,
  tally,
  sweptRun,
  cutOver,
}: Row): Checkpoint {
  return {
    topic,
    partition,
    nextOffset,
    lastRecord,
    written,
    minVersion,
    hasShadows,
    hasDeadLetters,
    tally: TALLY_JSON.read(tally),
    sweptRun,
    cutOver,
  };
}

/** Leaves those that are there. */
export async function createCheckpoints(
  state: StateDatabase,
  load: Load,
  { topic, startOffsets }: CollectionPlan,
  minVersion: Version,
  session: ClientSession,
): Promise<void> {
  const fresh = {
    written: 0,
    minVersion,
    hasShadows: false,
    hasDeadLetters: false,
    tally: TALLY_JSON.write(EMPTY_TALLY),
    sweptRun: 0,
    fences: 0,
  };
  const writes = startOffsets.map((nextOffset, partition) => ({
    updateOne: {
      filter: { _id: idOf(load, { topic, partition }) },
      update: {
        $setOnInsert: {
          load: load.id,
          epoch: load.epoch,
          topic,
          partition,
          nextOffset,
          cutOver: load.cutover !== undefined,
          ...fresh,
        },
      },
      upsert: true,
    },
  }));
  await checkpointsIn(state).bulkWrite(writes, { session });
}

export async function readCheckpoints(state: StateDatabase, { id, epoch }: Epoch): Promise<Checkpoint[]> {
  return (await state.target.ask(() => checkpointsIn(state).find({ load: id, epoch }).toArray())).map(fromRow);
}

export async function readCheckpoint(state: StateDatabase, load: Epoch, at: TopicPartition): Promise<Checkpoint> {
  const row = await state.target.ask(() => checkpointsIn(state).findOne({ _id: idOf(load, at) }));
  if (!row) throw superseded();
  return fromRow(row);
}

/** As `BatchTransaction.fence` describes it. */
export async function takeFence(
  state: StateDatabase,
  load: Epoch,
  at: TopicPartition,
  offsets: OffsetRange | undefined,
  added: number,
  session: ClientSession,
): Promise<Checkpoint> {
  const row = await checkpointsIn(state).findOneAndUpdate(
    { _id: idOf(load, at), ...(offsets && { nextOffset: offsets.from }) },
    {
      $inc: { written: added, fences: 1 },
      ...(offsets && {
        $set: { nextOffset: offsets.to, ...(offsets.lastRecord && { lastRecord: offsets.lastRecord }) },
      }),
    },
    { returnDocument: "after", session },
  );
  if (!row) throw offsets ? new Fenced() : superseded();
  return fromRow(row);
}

/** Only under the fence. */
export async function saveCheckpoint(
  state: StateDatabase,
  load: Epoch,
  checkpoint: Checkpoint,
  session: ClientSession,
): Promise<void> {
  const { written, minVersion, hasShadows, hasDeadLetters, tally, sweptRun } = checkpoint;
  const counts = { written, minVersion, hasShadows, hasDeadLetters, tally: TALLY_JSON.write(tally), sweptRun };
  await checkpointsIn(state).updateOne({ _id: idOf(load, checkpoint) }, { $set: counts }, { session });
}

/** Any of the topic's checkpoints will do, since only their sum is ever used. */
export function correctWritten(
  state: StateDatabase,
  load: Epoch,
  seen: Checkpoint[],
  difference: number,
  context: RunContext,
): Promise<void> {
  return state.target.transaction(async (session) => {
    const now = (await checkpointsIn(state).find({ load: load.id, epoch: load.epoch }, { session }).toArray()).map(
      fromRow,
    );
    const [first] = seen;
    if (!first || !seen.every((checkpoint) => now.some((other) => isDeepStrictEqual(other, checkpoint)))) return;
    await checkpointsIn(state).updateOne({ _id: idOf(load, first) }, { $inc: { written: difference } }, { session });
  }, context);
}

export async function setCutOver(state: StateDatabase, { id, epoch }: Epoch, session: ClientSession): Promise<void> {
  await checkpointsIn(state).updateMany({ load: id, epoch }, { $set: { cutOver: true } }, { session });
}

/** Fences out the load's loaders for good: from one topic, or from all. */
export async function deleteCheckpoints(
  state: StateDatabase,
  { id }: Epoch,
  session: ClientSession,
  topic?: string,
): Promise<void> {
  await checkpointsIn(state).deleteMany({ load: id, ...(topic !== undefined && { topic }) }, { session });
}

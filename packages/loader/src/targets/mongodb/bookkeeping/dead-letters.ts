import { parseHeader, type TopicPartition, type Version } from "@mongo2yb/common/records";
import { Binary, type ClientSession, type Collection, type Filter } from "mongodb";
import type {
  DeadLetter,
  DeadLetterCounts,
  DeadLetterGroup,
  DueForRetry,
  PassingViolation,
} from "../../../state/dead-letter.ts";
import type { Epoch } from "../../../state/load.ts";
import type { StateDatabase } from "./state-database.ts";

/** A record can be larger than a document may be, so its value is stored in parts. */
const PART_BYTES = 4 << 20;
const PAGE_DEAD_LETTERS = 500;
const PAGE_BYTES = 8 << 20;
const EXAMPLES = 3;

interface Row extends Omit<DeadLetter, "recordKey" | "value"> {
  load: string;
  epoch: number;
  recordKey: Binary;
  value: Binary;
  /** From 0. Every part has all the other fields too. */
  part: number;
  /** Of the whole value. */
  size: number;
  /** That of the header. */
  version: Version | null;
  triedAt: Date;
}

function deadLettersIn(state: StateDatabase): Collection<Row> {
  return state.collection("dead_letters");
}

function ofLoad({ id, epoch }: Epoch): { load: string; epoch: number } {
  return { load: id, epoch };
}

export async function addDeadLetters(
  state: StateDatabase,
  load: Epoch,
  deadLetters: DeadLetter[],
  session: ClientSession,
): Promise<void> {
  const rows = deadLetters.flatMap(({ recordKey, value, ...rest }) =>
    Array.from(
      { length: Math.max(1, Math.ceil(value.length / PART_BYTES)) },
      (_, part): Row => ({
        ...rest,
        ...ofLoad(load),
        recordKey: new Binary(recordKey.subarray(0, PART_BYTES)),
        value: new Binary(value.subarray(part * PART_BYTES, (part + 1) * PART_BYTES)),
        part,
        size: value.length,
        version: parseHeader(rest.header ?? "")?.version ?? null,
        triedAt: new Date(),
      }),
    ),
  );
  await deadLettersIn(state).insertMany(rows, { session });
}

export async function findDeadLetters(
  state: StateDatabase,
  load: Epoch,
  topic: string,
  keys: string[],
  session?: ClientSession,
): Promise<Map<string, string | null>> {
  const filter = { ...ofLoad(load), topic, key: { $in: keys }, part: 0 };
  const rows = await deadLettersIn(state)
    .find(filter, { projection: { key: 1, header: 1 }, session })
    .toArray();
  return new Map(rows.map(({ key, header }) => [key, header]));
}

export async function deleteDeadLetters(
  state: StateDatabase,
  load: Epoch,
  topic: string,
  keys: string[],
  session: ClientSession,
): Promise<void> {
  await deadLettersIn(state).deleteMany({ ...ofLoad(load), topic, key: { $in: keys } }, { session });
}

export async function deleteDeadLettersBefore(
  state: StateDatabase,
  load: Epoch,
  at: TopicPartition,
  version: Version,
  session: ClientSession,
): Promise<void> {
  await deadLettersIn(state).deleteMany(
    { ...ofLoad(load), topic: at.topic, partition: at.partition, version: { $lt: version } },
    { session },
  );
}

export async function deleteEpochsBefore(state: StateDatabase, { id, epoch }: Epoch): Promise<void> {
  await state.target.ask(() => deadLettersIn(state).deleteMany({ load: id, epoch: { $lt: epoch } }));
}

export async function countDeadLetters(state: StateDatabase, load: Epoch): Promise<DeadLetterCounts> {
  const count = (filter: Filter<Row>): Promise<number> =>
    state.target.ask(() => deadLettersIn(state).countDocuments({ ...ofLoad(load), part: 0, ...filter }));
  const all = await count({});
  return { all, foreignKey: 0, duplicateKey: all && (await count({ violation: "duplicateKey" })) };
}

export async function groupDeadLetters(state: StateDatabase, load: Epoch): Promise<DeadLetterGroup[]> {
  const pipeline = [
    { $match: { ...ofLoad(load), part: 0 } },
    { $sort: { topic: 1, key: 1 } },
    {
      $group: {
        _id: { topic: "$topic", namespace: "$namespace", reason: "$reason" },
        count: { $sum: 1 },
        documents: { $sum: { $cond: [{ $eq: ["$header", null] }, 0, 1] } },
        keys: { $push: "$recordKey" },
      },
    },
    { $set: { keys: { $slice: ["$keys", EXAMPLES] } } },
    { $sort: { count: -1, "_id.namespace": 1, "_id.reason": 1 } },
  ];
  type Group = { _id: Pick<Row, "topic" | "namespace" | "reason">; count: number; documents: number; keys: Binary[] };
  const groups = await state.target.ask(() =>
    deadLettersIn(state).aggregate<Group>(pipeline, { allowDiskUse: true }).toArray(),
  );
  return groups.map(({ _id, count, documents, keys }) => ({
    ..._id,
    count,
    documents,
    exampleKeys: keys.map((key) => Buffer.from(key.value().subarray(0, 200))),
  }));
}

export async function* readDeadLetters(
  state: StateDatabase,
  load: Epoch,
  which?: DueForRetry | PassingViolation,
): AsyncGenerator<DeadLetter[]> {
  const chosen =
    typeof which === "string"
      ? { violation: which }
      : which && {
          header: { $ne: null },
          triedAt: { $lte: new Date(Date.now() - which.afterSeconds * 1000) },
          retries: { $lt: which.maxRetries },
        };
  const wanted: Filter<Row> = { ...ofLoad(load), part: 0, ...chosen };
  const rows = deadLettersIn(state);
  for (const topic of (await state.target.ask(() => rows.distinct("topic", wanted))).sort()) {
    for (let after = ""; ; ) {
      const listed = await state.target.ask(() =>
        rows
          .find(
            { ...wanted, topic, key: { $gt: after } },
            { projection: { key: 1, size: 1 }, sort: { key: 1 }, limit: PAGE_DEAD_LETTERS },
          )
          .toArray(),
      );
      let bytes = 0;
      const keys = listed.flatMap(({ key, size }, index) => {
        bytes += size;
        return index === 0 || bytes <= PAGE_BYTES ? [key] : [];
      });
      if (keys.length === 0) break;
      after = keys.at(-1) as string;
      yield joinedParts(
        await state.target.ask(() =>
          rows
            .find({ ...ofLoad(load), topic, key: { $in: keys } })
            .sort({ key: 1 })
            .toArray(),
        ),
      );
    }
  }
}

function joinedParts(rows: Row[]): DeadLetter[] {
  return rows.flatMap(
    ({ key, topic, partition, namespace, recordKey, header, reason, violation, offset, retries, part }) => {
      if (part > 0) return [];
      const parts = rows.filter((row) => row.key === key).sort((a, b) => a.part - b.part);
      const value = Buffer.concat(parts.map((row) => row.value.value()));
      return [
        {
          key,
          topic,
          partition,
          namespace,
          recordKey: Buffer.from(recordKey.value()),
          value,
          header,
          reason,
          violation,
          offset,
          retries,
        },
      ];
    },
  );
}

import { BsonType, type RawValue } from "@mongo2yb/common/ejson";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Document } from "mongodb";
import { readValues } from "./cursor.ts";
import type { Query } from "./query.ts";
import type { Source } from "./source.ts";

/** The types that a mark may have, by MongoDB's `$type` names. A comparison matches within one of these only. */
export type MarkType = "date" | "number" | "objectId" | "string" | "timestamp";

const MARK_TYPES = new Map<number, MarkType>([
  [BsonType.date, "date"],
  [BsonType.int, "number"],
  [BsonType.long, "number"],
  [BsonType.double, "number"],
  [BsonType.decimal, "number"],
  [BsonType.objectId, "objectId"],
  [BsonType.string, "string"],
  [BsonType.timestamp, "timestamp"],
]);

export function markTypeOf(value: RawValue): MarkType | undefined {
  return MARK_TYPES.get(value.type);
}

/** Finds values of a collection's incremental field. */
export class Marks {
  constructor(
    private readonly source: Source,
    private readonly query: Query,
    private readonly field: string,
    private readonly type: MarkType,
    private readonly readConcern: Document = {},
  ) {}

  /** Matches the documents that have one orderable mark of this type: no array, NaN or infinity. */
  get marked(): Document {
    const ordered = this.type === "number" && { $gt: Number.NEGATIVE_INFINITY, $lt: Number.POSITIVE_INFINITY };
    return { [this.field]: { $type: this.type, $not: { $type: "array" }, ...ordered } };
  }

  within(bounds: Document): Document[] {
    return Object.keys(bounds).length > 0 ? [this.marked, { [this.field]: bounds }] : [this.marked];
  }

  async find(
    end: "lowest" | "highest",
    bounds: Document,
    context: RunContext,
    skip = 0,
  ): Promise<RawValue | undefined> {
    const { query, field } = this;
    const pipeline = [
      ...query.matching(this.within(bounds)),
      { $sort: { [field]: end === "lowest" ? 1 : -1 } },
      { $skip: skip },
      { $limit: 1 },
      { $project: { mark: `$${field}` } },
    ];
    const [mark] = await readValues(
      this.source,
      query.aggregate(pipeline, this.readConcern),
      "mark",
      query.options,
      context,
    );
    return mark;
  }
}

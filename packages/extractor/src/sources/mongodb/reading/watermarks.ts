import { BsonType, type RawValue } from "@mongo2yb/common/ejson";
import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { readValues } from "@mongo2yb/common/mongodb";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Document } from "mongodb";
import type { Query } from "./query.ts";

/** The types that a watermark may have, by MongoDB's `$type` names. A comparison matches within one of these only. */
export type WatermarkType = "date" | "number" | "objectId" | "string" | "timestamp";

const WATERMARK_TYPES = new Map<number, WatermarkType>([
  [BsonType.date, "date"],
  [BsonType.int, "number"],
  [BsonType.long, "number"],
  [BsonType.double, "number"],
  [BsonType.decimal, "number"],
  [BsonType.objectId, "objectId"],
  [BsonType.string, "string"],
  [BsonType.timestamp, "timestamp"],
]);

export function watermarkTypeOf(value: RawValue): WatermarkType | undefined {
  return WATERMARK_TYPES.get(value.type);
}

/** Finds values of a collection's incremental field. */
export class Watermarks {
  constructor(
    private readonly connection: MongoConnection,
    readonly query: Query,
    private readonly field: string,
    private readonly type: WatermarkType,
    private readonly readConcern: Document = {},
  ) {}

  /** Matches the documents that have one orderable watermark of this type: no array, NaN or infinity. */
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
      { $project: { watermark: `$${field}` } },
    ];
    const [watermark] = await readValues(
      this.connection,
      query.aggregate(pipeline, this.readConcern),
      "watermark",
      query.options,
      context,
    );
    return watermark;
  }
}

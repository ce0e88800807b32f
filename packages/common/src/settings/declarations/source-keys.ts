import { checkSourceUrl, SOURCE_EXAMPLE } from "../database-urls.ts";
import { fingerprint, parseFilter, parseHint, parsePipeline } from "../query/queries.ts";
import * as types from "../value-types.ts";
import type { Declarations } from "./declaration.ts";

function query(parse: (text: string) => string | object, allowed: string): types.ValueType<string> {
  return { ...types.parsedBy(parse, allowed), meaning: (text) => fingerprint(parse(text)) };
}

const fieldPath = types.matching(/^[^$.\0][^.\0]*(\.[^.\0]+)*$/, "a field's name or dotted path");

export const SOURCE_KEYS = {
  "source.url": {
    type: types.parsedBy(checkSourceUrl, `${SOURCE_EXAMPLE}, or a path`),
    doc: "The source: a MongoDB connection string, [an SQL database](sql-source.md), or the path of [a dump, an export or a Datastream folder](files.md). Same as `--from`.",
    secret: "url",
    aliases: ["mongo.uri"],
  },
  "source.format": {
    type: types.oneOf(["dump", "export", "datastream"]),
    doc: "What the files at that path are.",
    unset: "by their content",
    scope: "reading",
  },
  "mongo.username": { type: types.text, doc: "The user, where the URI names none." },
  "mongo.password": {
    type: types.verbatim,
    doc: "The password, where the URI has none. Not encoded.",
    secret: "value",
  },
  "mongo.database": {
    type: types.matching(/^[^/\\. "$\0]+$/, "a database's name"),
    doc: "The database to copy.",
    unset: "the URI's path, or the only one in the files",
    scope: "source",
  },
  "mongo.collection": {
    type: types.setOf("names"),
    doc: "The collections to copy; `*` matches any characters. Same as `--collection`.",
    unset: "all",
    scope: "source",
  },
  "mongo.pipeline": {
    type: query(parsePipeline, "a list of stages"),
    doc: "Aggregation stages that the documents pass through.",
    scope: "source",
    perCollection: true,
  },
  "mongo.where": {
    type: query(parseFilter, "a filter"),
    doc: "Copies only the documents that match.",
    scope: "source",
    perCollection: true,
  },
  "mongo.hint": {
    type: query(parseHint, "an index's name or keys"),
    doc: "The index to read by. A sparse or partial one is refused, as it would leave documents out.",
    scope: "reading",
    perCollection: true,
  },
  "mongo.partition.field": {
    type: fieldPath,
    doc: "The field by which a collection is cut into ranges. A document may be missed if this field changes during the copy.",
    default: "_id",
    scope: "reading",
    perCollection: true,
  },
  "mongo.partition.strategy": {
    // Every partitioner of the Spark connector but one cuts ranges, which `sample` does here.
    type: types.oneOf(["sample", "single"], {
      single: /^([\w.]*\.)?(mongo)?single_?(partition)?(partitioner)?$/i,
      sample: /^([\w.]*\.)?(mongo)?(default(mongo)?|sample|shard|paginate|auto|split_?vector)\w*$/i,
    }),
    doc: "`sample` cuts ranges at sampled values; `single` reads one range.",
    default: "sample",
    scope: "reading",
    perCollection: true,
  },
  "mongo.partition.count": {
    type: types.wholeNumber(1, 10_000),
    doc: "How many ranges to cut.",
    unset: "by size",
    scope: "reading",
    perCollection: true,
  },
  "mongo.batchSize": {
    type: types.wholeNumber(1, 2 ** 31 - 1),
    doc: "Documents in one reply from the server.",
    unset: "tuned",
    perCollection: true,
  },
  "mongo.readPreference": {
    type: types.oneOf(["primary", "primaryPreferred", "secondary", "secondaryPreferred", "nearest"]),
    doc: "Which members to read from. It may also be given in the URI.",
    default: "primaryPreferred",
    perCollection: true,
  },
  "mongo.readConcern": {
    type: types.oneOf(["majority", "local"]),
    doc: "`local` also reads writes that no majority has, which a rollback may undo. Not with `--follow`.",
    default: "majority",
  },
  "mongo.cursorSeconds": {
    type: types.positiveNumber(),
    doc: "On a sharded cluster, how long a cursor that may be on a secondary is read before it is opened anew.",
    default: "300",
  },
  "mongo.maxDocsPerSecond": {
    type: types.positiveNumber(),
    doc: "Limits reading, to spare a busy source.",
    unset: "no limit",
    perCollection: true,
  },
  "mongo.incremental.field": {
    type: fieldPath,
    doc: "Makes the job incremental: each run reads from the highest value of this field in the last one.",
    scope: "source",
    perCollection: true,
  },
  "mongo.incremental.step": {
    type: types.incrementalStep,
    doc: "Reads an incremental run in windows of this size, saving the watermark after each.",
    unset: "one window",
    scope: "reading",
    perCollection: true,
  },
  "sql.schema": {
    type: types.text,
    doc: "The schema whose tables an SQL source has.",
    default: "public",
    scope: "source",
  },
  "sql.timestamps": {
    type: types.oneOf(["date", "string"]),
    doc: "An SQL source's timestamps become BSON dates, which have no microseconds, or exact ISO 8601 strings in UTC.",
    default: "date",
    scope: "source",
    perCollection: true,
  },
} as const satisfies Declarations;

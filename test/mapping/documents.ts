import { ByteWriter, parseValue, writeDocumentJson, writeKey } from "@mongo2yb/common/ejson";
import type { CollectionProfile, IndexProfile } from "@mongo2yb/common/job";
import { mainIdType, Profiler } from "../../packages/common/src/profile/index.ts";
import type { DocumentBytes, MappedCollection } from "../../packages/loader/src/targets/sql/mapping/contract.ts";

/** Raw BSON, or its Extended JSON. */
export type Source = Buffer | string;

export interface Sampling {
  name?: string;
  /** How many of the documents, from the first, the profile sees. By default all. */
  sample?: number;
  evidence?: CollectionProfile["evidence"];
  indexes?: (Pick<IndexProfile, "name" | "keys"> & Partial<IndexProfile>)[];
}

function bsonOf(source: Source): Buffer {
  return typeof source === "string" ? parseValue(source).bytes : source;
}

/** The record that the extractor would publish. */
export function recordOf(source: Source): DocumentBytes {
  const bson = bsonOf(source);
  const out = new ByteWriter(2 * bson.length);
  writeKey(bson, 0, out);
  const keyEnd = out.length;
  writeDocumentJson(bson, 0, out);
  return { bytes: out.bytes.subarray(0, out.length), keyStart: 0, keyEnd, valueStart: keyEnd, valueEnd: out.length };
}

export function collectionOf(sources: Source[], sampling: Sampling = {}): MappedCollection {
  const { name = "t", sample, evidence = "sample", indexes = [] } = sampling;
  const profiler = new Profiler();
  for (const source of sources.slice(0, sample)) profiler.add(bsonOf(source), 0);
  const profile = profiler.finish(
    evidence,
    indexes.map((index) => ({ unique: false, sparse: false, ...index })),
  );
  return {
    name,
    namespace: `db.${name}`,
    idType: mainIdType(profile),
    estimatedDocuments: sources.length,
    estimatedBytes: 1000 * sources.length,
    profile,
  };
}

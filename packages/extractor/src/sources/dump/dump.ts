import { BsonType, documentBytes, elements, findValue, parseValue } from "@mongo2yb/common/ejson";
import type { IndexProfile } from "@mongo2yb/common/job";
import { messageOf } from "@mongo2yb/common/runtime";
import { BrokenFile } from "../../source.ts";
import { definitionOf, indexProfileOf } from "../definitions.ts";
import type { InputFile } from "../files/input-file.ts";
import type { Extent, Stretch } from "./bson-stream.ts";

/** A folder, an archive or a single file. */
export interface Dump {
  /** Of every database. Listing them reads no documents. */
  readonly collections: DumpedCollection[];
  /** Undefined if the dump has none. Otherwise it has checked that they are all there. */
  documentsOf(collection: Namespace): Promise<DumpedDocuments | undefined>;
  /** The names of what else is in that database's folder. */
  othersOf(database: string): string[];
  close(): Promise<void>;
}

export interface Namespace {
  database: string;
  name: string;
}

/** As an archive names it. */
export const OPLOG: Namespace = { database: "", name: "oplog" };

export interface DumpedCollection extends Namespace {
  metadata: Metadata;
}

export interface DumpedDocuments {
  file: InputFile;
  extent: Extent;
  /** `from` is the offset of one of its documents, or the end of an earlier stretch. */
  read(from: number, to: number): AsyncGenerator<Stretch>;
  /** The same for its first 32 MB, where that is cheaper. */
  readBeginning?(): AsyncGenerator<Stretch>;
}

export interface Metadata {
  /** BSON */
  options: Buffer;
  indexes: IndexProfile[];
  /** The whole name, where the file's was cut. */
  collectionName: string | undefined;
}

/** `where` names the text in a message. It may be empty. */
export function parseMetadata(text: string, where: string): Metadata {
  try {
    const { type, bytes } = parseValue(text.trim() || "{}", "export");
    const part = (name: string, wanted: number): Buffer | undefined => {
      const value = findValue(bytes, 0, name);
      return value?.type === wanted ? value.bytes : undefined;
    };
    if (type !== BsonType.object) throw new SyntaxError("expected a document");
    const none = documentBytes([]);
    const options = part("options", BsonType.object) ?? none;
    // Here, so that options of the wrong form are reported with their file.
    definitionOf(options);
    return {
      options,
      indexes: [...elements(part("indexes", BsonType.array) ?? none, 0)].map((index) => indexProfileOf(index.bytes)),
      collectionName: part("collectionName", BsonType.string)?.subarray(4, -1).toString(),
    };
  } catch (error) {
    throw new BrokenFile(
      `The metadata in ${where} is damaged or cut short: ${messageOf(error)}.`,
      "Copy the dump again, or make it anew.",
    );
  }
}

import {
  arrayBytes,
  BsonType,
  ByteWriter,
  documentBytes,
  findValue,
  parseValue,
  type RawValue,
  writeKey,
} from "@mongo2yb/common/ejson";
import { idOfKey, lookupGroups, verbatim } from "@mongo2yb/common/mongodb";
import { codeOf, type RunContext, TransientError } from "@mongo2yb/common/runtime";
import type { ClientSession, Document } from "mongodb";
import type { MongoCollection } from "../bookkeeping/loads.ts";
import type { TargetDatabase } from "../database.ts";
import { isUsableId, needsLiteralWrite } from "./encode.ts";

/** A command holds 16 MB, and a larger document goes alone. */
const COMMAND_BYTES = 8 << 20;
const KEYS_PER_PAGE = 5000;
const UNAUTHORIZED = 13;
const TRUE: RawValue = { type: BsonType.bool, bytes: Buffer.of(1) };
const ID = Buffer.from("_id");
const QUERY = Buffer.from("q");
const UPDATE = Buffer.from("u");
const UPSERT = Buffer.from("upsert");
const EQUALS = Buffer.from("$eq");
const LITERAL = Buffer.from("$literal");
const REPLACE_WITH = Buffer.from("$replaceWith");

/** A collection's documents as bytes, by their record keys. */
export class Documents {
  /** MongoDB keeps documents that are older than their validator, so one that we copied must not refuse them. */
  private bypassesValidation: boolean;

  constructor(
    private readonly target: TargetDatabase,
    private readonly collection: Pick<MongoCollection, "name"> & Partial<MongoCollection>,
  ) {
    this.bypassesValidation = collection.createdByUs === true && collection.plan?.profile.validator !== undefined;
  }

  /** A collation may match other ids too, and those are left out. */
  async find(keys: string[], part: "ids" | "whole", session?: ClientSession): Promise<Map<string, Buffer>> {
    const wanted = new Set(keys);
    const found = new Map<string, Buffer>();
    const scratch = new ByteWriter(256);
    for (const group of lookupGroups(wanted)) {
      const options = {
        raw: true,
        session,
        batchSize: group.length + 1,
        ...(part === "ids" && { projection: { _id: 1 } }),
      };
      for (const document of await this.target.db
        .collection(this.collection.name)
        .find<Buffer>(withIds(group), options)
        .toArray()) {
        const key = keyOfDocument(document, scratch);
        if (wanted.has(key)) found.set(key, document);
      }
    }
    return found;
  }

  /** In the order of the `_id` index, which `$expr` follows through every type. */
  async *scanKeys(context: RunContext, afterKey?: string): AsyncGenerator<string[]> {
    const collection = this.target.db.collection(this.collection.name);
    const scratch = new ByteWriter(256);
    const past = (id: RawValue): Document => ({ $expr: { $gt: ["$_id", { $literal: verbatim(id) }] } });
    for (let after = afterKey === undefined ? {} : past(parseValue(afterKey)); ; ) {
      const options = {
        raw: true,
        projection: { _id: 1 },
        sort: { _id: 1 },
        limit: KEYS_PER_PAGE,
        batchSize: KEYS_PER_PAGE,
      } as const;
      const page = await this.target.ask(() => collection.find<Buffer>(after, options).toArray(), context);
      const last = page.at(-1);
      if (!last) return;
      after = past(findValue(last, 0, "_id") as RawValue);
      yield page.map((document) => keyOfDocument(document, scratch));
    }
  }

  /** A key that is there already is refused. */
  async insert(documents: Buffer[], session: ClientSession): Promise<void> {
    await this.send("insert", "documents", documents, session);
  }

  /** Inserts those that are missing. */
  async replace(documents: Buffer[], session?: ClientSession): Promise<void> {
    const updates = documents.map(replacementOf);
    await this.send("update", "updates", updates, session);
  }

  /** Give only keys that `find` has found, or a collation could take other documents. */
  async delete(keys: string[], session?: ClientSession): Promise<void> {
    for (const group of lookupGroups(keys))
      await this.target.write({ delete: this.collection.name, deletes: [{ q: withIds(group), limit: 0 }] }, session);
  }

  private async send(
    command: string,
    field: string,
    entries: Buffer[],
    session: ClientSession | undefined,
  ): Promise<void> {
    for (let first = 0, end = 0; first < entries.length; first = end) {
      let bytes = 0;
      for (; end < entries.length && (end === first || bytes + (entries[end] as Buffer).length <= COMMAND_BYTES); end++)
        bytes += (entries[end] as Buffer).length;
      const list = verbatim({ type: BsonType.array, bytes: arrayBytes(entries.slice(first, end).map(objectValue)) });
      const bypassing = this.bypassesValidation && { bypassDocumentValidation: true };
      await this.target
        .write({ [command]: this.collection.name, [field]: list, ...bypassing }, session)
        .catch((error: unknown) => {
          if (!bypassing || codeOf(error) !== UNAUTHORIZED) throw error;
          this.bypassesValidation = false;
          throw new TransientError(
            "This user may not bypass validation, so documents that break the validator become dead letters",
            "Grant that right.",
          );
        });
    }
  }
}

/** An entry of an `update` command. */
function replacementOf(document: Buffer): Buffer {
  const whole = objectValue(document);
  const literal = (): RawValue => objectOf([REPLACE_WITH, objectOf([LITERAL, whole])]);
  return objectOf(
    [QUERY, objectOf([ID, objectOf([EQUALS, findValue(document, 0, "_id") as RawValue])])],
    [UPDATE, needsLiteralWrite(document) ? { type: BsonType.array, bytes: arrayBytes([literal()]) } : whole],
    [UPSERT, TRUE],
  ).bytes;
}

function objectValue(bytes: Buffer): RawValue {
  return { type: BsonType.object, bytes };
}

function objectOf(...fields: [name: Buffer, value: RawValue][]): RawValue {
  return objectValue(documentBytes(fields));
}

function keyOfDocument(document: Buffer, scratch: ByteWriter): string {
  scratch.length = 0;
  writeKey(document, 0, scratch);
  return scratch.toString();
}

/** A key that no document could have matches none. */
function withIds(keys: string[]): Document {
  const ids = keys.flatMap((key) => {
    try {
      const id = idOfKey(key);
      return isUsableId(id.type, id.bytes, 0) ? [id] : [];
    } catch (error) {
      if (error instanceof SyntaxError) return [];
      throw error;
    }
  });
  return { _id: { $in: verbatim({ type: BsonType.array, bytes: arrayBytes(ids) }) } };
}

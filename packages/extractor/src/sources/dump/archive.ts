import { BsonType, checkDocument, findValue } from "@mongo2yb/common/ejson";
import { createCRC64, type IHasher } from "hash-wasm";
import { definitionOf } from "../definitions.ts";
import { ByteCursor } from "../files/byte-cursor.ts";
import { FileCache } from "../files/file-source.ts";
import { ARCHIVE_MAGIC } from "../files/format.ts";
import { cutShort, damaged, type InputFile, inspectFile, readContent } from "../files/input-file.ts";
import { bytesOf, Extent, type Stretch, takeDocuments } from "./bson-stream.ts";
import { type Dump, type DumpedCollection, type Namespace, OPLOG, parseMetadata } from "./dump.ts";
import { Spool } from "./spool.ts";

// mongodump's `--archive`: a prelude that lists the collections, and then blocks of their documents, interleaved.

export async function openArchive(path: string, isWanted: (collection: Namespace) => boolean): Promise<Dump> {
  const first = await inspectFile(path);
  const cursor = new ByteCursor(readContent(first));
  const collections = await readPrelude(first, cursor).finally(() => cursor.close());
  const scans = new FileCache<Map<string, Scanned>>();
  const spools: Spool[] = [];
  const spoolFor = (file: InputFile, namespace: Namespace): Spool | undefined =>
    file.isGzip && (isWanted(namespace) || namespace.database === OPLOG.database)
      ? spools[spools.push(new Spool(file)) - 1]
      : undefined;
  return {
    collections,
    async documentsOf(namespace) {
      const file = await inspectFile(path);
      const scanned = (await scans.get(file, () => scanArchive(file, (each) => spoolFor(file, each)))).get(
        keyOf(namespace),
      );
      if (!scanned) return undefined;
      const { extent, spool } = scanned;
      if (spool?.isWhole) return spool.documents(extent.checksum);
      const read = (from: number, to: number): AsyncGenerator<Stretch> => readCollection(file, namespace, from, to);
      return { file, extent, read, ...(spool && { readBeginning: () => spool.read() }) };
    },
    othersOf: () => [],
    async close() {
      await Promise.all(spools.map((spool) => spool.close()));
    },
  };
}

function keyOf({ database, name }: Namespace): string {
  return JSON.stringify([database, name]);
}

/** The next document of the archive's own. Undefined at a terminator, which it moves past. */
async function takeHeader(file: InputFile, cursor: ByteCursor): Promise<Buffer | undefined> {
  const { offset } = cursor;
  const stretch = await takeDocuments(file, cursor, offset + 5);
  if (stretch.starts.length === 0) return takeTerminator(file, cursor);
  const header = bytesOf(stretch);
  if (checkDocument(header, 0, header.length)) throw damaged(file, `the header at byte ${offset} is not valid`);
  return header;
}

async function takeTerminator(file: InputFile, cursor: ByteCursor): Promise<undefined> {
  if (!(await cursor.fill(4))) throw cutShort(file, `at byte ${cursor.offset}, in the middle of the archive`);
  cursor.at += 4;
}

function textIn(header: Buffer, name: string): string {
  const value = findValue(header, 0, name);
  return value?.type === BsonType.string ? value.bytes.subarray(4, -1).toString() : "";
}

function namespaceIn(header: Buffer): Namespace {
  return { database: textIn(header, "db"), name: textIn(header, "collection") };
}

async function readPrelude(file: InputFile, cursor: ByteCursor): Promise<DumpedCollection[]> {
  await cursor.fill(ARCHIVE_MAGIC.length);
  cursor.at += ARCHIVE_MAGIC.length;
  const collections: DumpedCollection[] = [];
  await takeHeader(file, cursor);
  for (let header = await takeHeader(file, cursor); header; header = await takeHeader(file, cursor)) {
    const namespace = namespaceIn(header);
    collections.push({
      ...namespace,
      metadata: parseMetadata(textIn(header, "metadata"), `${file.name} for ${namespace.name}`),
    });
  }
  return collections;
}

/** Undefined at the end of the file. */
async function takeBlockHeader(file: InputFile, cursor: ByteCursor): Promise<Buffer | undefined> {
  if (!(await cursor.fill(1))) return undefined;
  const header = await takeHeader(file, cursor);
  if (header && findValue(header, 0, "collection")) return header;
  throw damaged(file, `no block begins before byte ${cursor.offset}`);
}

/** Up to the block's terminator, and past it, unless it comes to `limit` first. */
async function* readBlock(
  file: InputFile,
  cursor: ByteCursor,
  limit = Number.POSITIVE_INFINITY,
): AsyncGenerator<Stretch> {
  for (
    let stretch = await takeDocuments(file, cursor, limit);
    stretch.starts.length > 0;
    stretch = await takeDocuments(file, cursor, limit)
  )
    yield stretch;
  if (cursor.offset < limit) await takeTerminator(file, cursor);
}

async function* readCollection(file: InputFile, own: Namespace, from: number, to: number): AsyncGenerator<Stretch> {
  const cursor = new ByteCursor(readContent(file, from), from);
  try {
    for (let isOwn = true; cursor.offset < to; ) {
      for await (const stretch of readBlock(file, cursor, to)) if (isOwn) yield stretch;
      const header = cursor.offset < to ? await takeBlockHeader(file, cursor) : undefined;
      isOwn = header !== undefined && keyOf(namespaceIn(header)) === keyOf(own);
    }
  } finally {
    await cursor.close();
  }
}

interface Scanned {
  extent: Extent;
  spool: Spool | undefined;
  /** The state of its CRC between its blocks. Undefined after its last. */
  crcState: Uint8Array | undefined;
}

/** Reads all of it, and checks each collection's CRC. Nothing marks the archive's end, but each collection has a last block. */
async function scanArchive(
  file: InputFile,
  spoolFor: (collection: Namespace) => Spool | undefined,
): Promise<Map<string, Scanned>> {
  const crc: IHasher = await createCRC64();
  const freshState = crc.init().save();
  const found = new Map<string, Scanned>();
  const cursor = new ByteCursor(readContent(file));
  try {
    const listed = await readPrelude(file, cursor);
    for (let header = await takeBlockHeader(file, cursor); header; header = await takeBlockHeader(file, cursor)) {
      const namespace = namespaceIn(header);
      const scanned = found.get(keyOf(namespace)) ?? {
        extent: new Extent(),
        spool: spoolFor(namespace),
        crcState: freshState,
      };
      found.set(keyOf(namespace), scanned);
      if (!scanned.crcState) throw damaged(file, `it goes on with ${namespace.name} after the end of that`);
      crc.load(scanned.crcState);
      for await (const stretch of readBlock(file, cursor)) {
        scanned.extent.add(stretch);
        crc.update(bytesOf(stretch));
        await scanned.spool?.add(bytesOf(stretch));
      }
      scanned.crcState = findValue(header, 0, "EOF")?.bytes[0] === 1 ? undefined : crc.save();
      if (scanned.crcState) continue;
      scanned.extent.checksum = crc.digest("hex");
      const stored = Buffer.alloc(8);
      findValue(header, 0, "CRC")?.bytes.copy(stored);
      if (stored.reverse().toString("hex") !== scanned.extent.checksum)
        throw damaged(file, `the documents of ${namespace.name} do not match their CRC`);
    }
    const hasEnded = (namespace: Namespace): boolean =>
      found.has(keyOf(namespace)) && !found.get(keyOf(namespace))?.crcState;
    // A view has no documents, and a time series has its own under another name.
    const isComplete = (each: DumpedCollection): boolean =>
      hasEnded(each) ||
      hasEnded({ ...each, name: `system.buckets.${each.name}` }) ||
      definitionOf(each.metadata.options).kind === "view";
    const unfinished = listed.find((each) => !isComplete(each));
    if (unfinished) throw cutShort(file, `before the last block of ${unfinished.name}`);
    return found;
  } finally {
    await cursor.close();
  }
}

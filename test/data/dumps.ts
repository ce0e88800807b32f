// What mongodump writes, made from its format's description. It shares no code with the product.
import { gzipSync } from "node:zlib";
import { BSON, type Document, Long } from "mongodb";

export interface DumpedCollection {
  database: string;
  name: string;
  /** None for a view. */
  documents?: Buffer[];
  indexes?: Document[];
  options?: Document;
}

/** Contents by path. */
export type Files = Record<string, string | Buffer>;

const MAGIC = Buffer.of(0x6d, 0xe2, 0x99, 0x81);
const TERMINATOR = Buffer.alloc(4, 0xff);
const ALL_ONES = 2n ** 64n - 1n;
const CRC_TABLE = Array.from({ length: 256 }, (_, byte) => {
  let crc = BigInt(byte);
  for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0xc96c5795d7870f42n : 0n);
  return crc;
});

export function crc64(bytes: Buffer): bigint {
  let crc = ALL_ONES;
  for (const byte of bytes) crc = (CRC_TABLE[Number(crc & 0xffn) ^ byte] as bigint) ^ (crc >> 8n);
  return crc ^ ALL_ONES;
}

export function bsonOf(document: Document): Buffer {
  return Buffer.from(BSON.serialize(document));
}

function metadataOf({ name, indexes = [], options = {}, documents }: DumpedCollection): string {
  const all = documents ? [{ v: 2, key: { _id: 1 }, name: "_id_" }, ...indexes] : [];
  const type = documents ? "collection" : "view";
  return BSON.EJSON.stringify({ options, indexes: all, collectionName: name, type }, { relaxed: false });
}

export function dumpFolder(collections: DumpedCollection[], { gzip = false } = {}): Files {
  const files: Files = {};
  const put = (path: string, content: Buffer): void => {
    files[gzip ? `${path}.gz` : path] = gzip ? gzipSync(content) : content;
  };
  for (const collection of collections) {
    const stem = `${collection.database}/${encodeURIComponent(collection.name).replaceAll("%20", "+")}`;
    put(`${stem}.metadata.json`, Buffer.from(metadataOf(collection)));
    if (collection.documents) put(`${stem}.bson`, Buffer.concat(collection.documents));
  }
  return files;
}

/** The collections take turns, a block each. */
export function dumpArchive(collections: DumpedCollection[], documentsInBlock = 7): Buffer {
  const parts = [MAGIC, bsonOf({ concurrent_collections: 4, version: "0.1", server_version: "6.0.5" })];
  for (const each of collections)
    parts.push(bsonOf({ db: each.database, collection: each.name, metadata: metadataOf(each), size: 0 }));
  parts.push(TERMINATOR);
  const longest = Math.max(...collections.map(({ documents = [] }) => documents.length));
  for (let from = 0; from < longest + documentsInBlock; from += documentsInBlock) {
    for (const { database: db, name: collection, documents } of collections) {
      if (!documents || from >= documents.length + documentsInBlock) continue;
      const block = documents.slice(from, from + documentsInBlock);
      const isLast = block.length === 0;
      const crc = isLast ? BigInt.asIntN(64, crc64(Buffer.concat(documents))) : 0n;
      parts.push(bsonOf({ db, collection, EOF: isLast, CRC: Long.fromBigInt(crc) }), ...block, TERMINATOR);
    }
  }
  return Buffer.concat(parts);
}

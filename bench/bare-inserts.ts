// The floor for a MongoDB target: two connections insert a `.bson` file's documents as they are, with no transaction.
import { createReadStream } from "node:fs";
import { MongoClient } from "mongodb";
import { insertRaw } from "../test/data/raw-bson.ts";

const [file, uri, collection] = process.argv.slice(2) as [string, string, string];

async function* batchesOf(path: string): AsyncGenerator<Buffer[]> {
  let rest = Buffer.alloc(0);
  for await (const chunk of createReadStream(path, { highWaterMark: 4 << 20 })) {
    rest = Buffer.concat([rest, chunk]);
    const documents: Buffer[] = [];
    while (rest.length >= 4 && rest.length >= rest.readInt32LE()) {
      documents.push(rest.subarray(0, rest.readInt32LE()));
      rest = rest.subarray(rest.readInt32LE());
    }
    yield documents;
  }
}

const client = await MongoClient.connect(uri);
const batches = batchesOf(file);
async function insertAll(): Promise<void> {
  for await (const documents of batches) await insertRaw(client.db(), collection, documents);
}
await Promise.all([insertAll(), insertAll()]);
await client.close();

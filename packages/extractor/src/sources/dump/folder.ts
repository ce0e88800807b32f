import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { ByteCursor } from "../files/byte-cursor.ts";
import { databaseCalled, FileCache, mayHoldData } from "../files/file-source.ts";
import { DUMP_FILE, OPLOG_FILE } from "../files/format.ts";
import { damaged, inspectFile, listFolder } from "../files/input-file.ts";
import { readUtf8 } from "../files/text.ts";
import { type Extent, readBsonFile, scanBsonFile } from "./bson-stream.ts";
import { type Dump, type DumpedCollection, OPLOG, parseMetadata } from "./dump.ts";

// mongodump's usual output: a folder for each database, with two files for each collection.

const MOST_METADATA_BYTES = 64 << 20;

/** A collection's files. Either may be missing. */
interface Files {
  bson?: string;
  metadata?: string;
}

/** For the top folder, for one database's, or for one `.bson` file. */
export async function openFolder(path: string, isAFolder: boolean, settings: Settings): Promise<Dump> {
  const top = isAFolder ? path : dirname(path);
  const { files, folders } = await listFolder(top);
  const isOfOneDatabase = !isAFolder || files.some((name) => DUMP_FILE.test(name) && !OPLOG_FILE.test(name));
  const collections: DumpedCollection[] = [];
  const bsonFiles = new Map<string, string | undefined>();
  const others = new Map<string, string[]>();
  const ofNoDatabase = isOfOneDatabase ? [] : files.filter((name) => !OPLOG_FILE.test(name));
  const add = async (database: string, stem: string, { bson, metadata }: Files): Promise<void> => {
    const read = parseMetadata(metadata ? await readText(metadata) : "", basename(metadata ?? ""));
    const name = (stem.includes("%24") && read.collectionName) || unescaped(stem);
    collections.push({ database, name, metadata: read });
    bsonFiles.set(JSON.stringify([database, name]), bson);
  };

  if (!isAFolder) {
    const stem = stemOf(basename(path));
    const metadata = files.find((name) => stemOf(name) === stem && /\.metadata\.json(\.gz)?$/.test(name));
    await add(databaseCalled(unescaped(stem), settings), stem, {
      bson: path,
      ...(metadata && { metadata: join(top, metadata) }),
    });
  } else {
    for (const folder of isOfOneDatabase ? [path] : folders.map((name) => join(path, name))) {
      // A folder may have been renamed, and then the name that the user gives stands.
      const database = isOfOneDatabase ? databaseCalled(basename(folder), settings) : basename(folder);
      const inside = await listFolder(folder);
      const dumped = filesByStem(folder, isOfOneDatabase ? withoutOplog(inside.files) : inside.files);
      for (const [stem, own] of dumped) await add(database, stem, own);
      if (!isOfOneDatabase && dumped.size === 0 && [...inside.files, ...inside.folders].some(mayHoldData))
        ofNoDatabase.push(database);
      others.set(database, [...inside.files.filter((name) => !DUMP_FILE.test(name)), ...inside.folders]);
    }
    const above = isOfOneDatabase ? dirname(path) : path;
    const oplog = [path, above]
      .flatMap((folder) => [join(folder, "oplog.bson"), join(folder, "oplog.bson.gz")])
      .find((file) => existsSync(file) && !existsSync(file.replace(/bson(?=(\.gz)?$)/, "metadata.json")));
    bsonFiles.set(JSON.stringify([OPLOG.database, OPLOG.name]), oplog);
  }

  const extents = new FileCache<Extent>();
  return {
    collections,
    async documentsOf({ database, name }) {
      const bson = bsonFiles.get(JSON.stringify([database, name]));
      if (bson === undefined) return undefined;
      const file = await inspectFile(bson);
      return {
        file,
        extent: await extents.get(file, () => scanBsonFile(file)),
        read: (from, to) => readBsonFile(file, from, to),
      };
    },
    othersOf: (database) => [...(others.get(database) ?? []), ...ofNoDatabase],
    async close() {},
  };
}

function stemOf(file: string): string {
  return file.replace(DUMP_FILE, "");
}

/** As in a URL's query. Old versions did not escape names, so one that is not well escaped stands as it is. */
function unescaped(stem: string): string {
  try {
    return decodeURIComponent(stem.replaceAll("+", " "));
  } catch {
    return stem;
  }
}

/** A collection of that name has metadata. */
function withoutOplog(files: string[]): string[] {
  return files.some((name) => name.startsWith("oplog.metadata.json"))
    ? files
    : files.filter((name) => !OPLOG_FILE.test(name));
}

function filesByStem(folder: string, files: string[]): Map<string, Files> {
  const found = new Map<string, Files>();
  for (const name of files.filter((file) => DUMP_FILE.test(file))) {
    const own = found.get(stemOf(name)) ?? {};
    const part = /\.bson(\.gz)?$/.test(name) ? "bson" : "metadata";
    if (own[part])
      throw new Refusal(
        `The folder ${folder} has both ${basename(own[part])} and ${name}.`,
        "Remove the one that is of another dump.",
      );
    found.set(stemOf(name), { ...own, [part]: join(folder, name) });
  }
  return found;
}

async function readText(path: string): Promise<string> {
  const file = await inspectFile(path);
  const cursor = new ByteCursor(readUtf8(file, 0));
  if (await cursor.fill(MOST_METADATA_BYTES).finally(() => cursor.close()))
    throw damaged(file, "it is far too large for metadata");
  return cursor.bytes.toString();
}

// Reading files in this process, as an extractor does.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { valueJson } from "@mongo2yb/common/ejson";
import { Settings } from "@mongo2yb/common/settings";
import { sourceDriverFor } from "@mongo2yb/extractor/sources";
import type { Files } from "../data/dumps.ts";
import { writeFiles } from "../data/folder.ts";

export interface Read {
  documents: Buffer[];
  /** The same as text. */
  json: string[];
  /** Of the documents that have no `_id`. */
  keys: string[];
  /** The reasons. */
  unreadable: string[];
}

const CONTEXT = { signal: new AbortController().signal, retryMs: 0, log() {} };

/** By collection. `from` is a path among the files. Of events it gives each document's newest state, as `verify` reads it. */
export async function readFiles(files: Files, from = "", given = {}): Promise<Record<string, Read>> {
  const folder = mkdtempSync(join(tmpdir(), "mongo2yb-test-"));
  try {
    return await readPath(
      new Settings({ "migration.jobId": "test", "source.url": join(writeFiles(folder, files), from), ...given }),
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export async function readFile(name: string, content: string | Buffer, given = {}): Promise<Read> {
  return Object.values(await readFiles({ [name]: content }, name, given))[0];
}

async function readPath(settings: Settings): Promise<Record<string, Read>> {
  const source = await (await sourceDriverFor(settings)).open(settings, CONTEXT);
  const all: Record<string, Read> = {};
  try {
    for (const entry of await source.listCollections(CONTEXT)) {
      if (entry.kind !== "collection") continue;
      const reader = source.reader({ ...entry, ...(await source.estimateSize(entry, CONTEXT)) }, settings);
      const ranges = await reader.planRanges(entry.name, CONTEXT);
      const passes = ranges.map((range) => reader.readRange(range, undefined, undefined, CONTEXT));
      const read = { documents: [], keys: [], unreadable: [] };
      for (const pages of source.kind === "events" ? [reader.readAll(undefined)] : passes) {
        for await (const { bson, starts, keys = [], unreadable = [] } of pages) {
          for (const start of starts) read.documents.push(bson.subarray(start, start + bson.readInt32LE(start)));
          for (const key of keys.values()) read.keys.push(key);
          for (const { reason } of unreadable) read.unreadable.push(reason);
        }
      }
      all[entry.name] = { ...read, json: read.documents.map((bytes) => valueJson({ type: 3, bytes })) };
    }
    return all;
  } finally {
    await source.close();
  }
}

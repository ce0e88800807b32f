import { join } from "node:path";
import { int32At, MOST_DOCUMENT_BYTES } from "@mongo2yb/common/ejson";
import { Refusal } from "@mongo2yb/common/runtime";
import { mayHoldData } from "./file-source.ts";
import { type InputFile, inspectFile, isFolder, listFolder } from "./input-file.ts";
import { textOfHead } from "./text.ts";

// Telling from their content what the files at a path are.

export type FileFormat = "dump" | "export" | "datastream";
export type FileKind = "archive" | "bson" | "avro" | "events" | "json" | "empty" | "other";

export const ARCHIVE_MAGIC = Buffer.of(0x6d, 0xe2, 0x99, 0x81);
const AVRO_MAGIC = Buffer.from("Obj\x01");
export const DUMP_FILE = /\.(bson|metadata\.json)(\.gz)?$/;
export const OPLOG_FILE = /^oplog\.bson(\.gz)?$/;
export const JSON_FILE = /\.(json|jsonl|ndjson)(\.gz)?$/i;
/** As Datastream names the folders under a collection's. */
export const DATED_FOLDER = /[/\\]\d{4}([/\\]\d\d){4}(?=[/\\]|$)/;

const EVENT_FIELDS = ["read_method", "source_metadata", "source_timestamp", "stream_name", "sort_keys"];
const FORMATS: Partial<Record<FileKind, FileFormat>> = {
  archive: "dump",
  bson: "dump",
  avro: "datastream",
  events: "datastream",
  json: "export",
};
const FILES_LOOKED_AT = 20;

export function kindOfFile(file: InputFile): FileKind {
  const { head } = file;
  if (head.length === 0) return "empty";
  if (head.subarray(0, 4).equals(ARCHIVE_MAGIC)) return "archive";
  if (head.subarray(0, 4).equals(AVRO_MAGIC)) return "avro";
  if (head.toString("latin1", 5, 9) === "_id\0") return "bson";
  const text = textOfHead(file);
  if (text.trim() === "") return "empty";
  if (!text.slice(0, 256).includes("\0") && /^\s*(?:[{[]|\/\*[\s\S]*?\*\/\s*[{[])/m.test(text)) {
    const isEvent =
      EVENT_FIELDS.filter((field) => text.includes(`"${field}"`)).length >= 2 && text.includes('"payload"');
    // An event that was stored in a collection and exported has an `_id`.
    return isEvent && !/^[\s[]*\{\s*"_id"\s*:/.test(text) ? "events" : "json";
  }
  const length = int32At(head, 0);
  return length >= 5 &&
    length <= MOST_DOCUMENT_BYTES &&
    (length > head.length || head[length - 1] === 0) &&
    head.includes(0)
    ? "bson"
    : "other";
}

export async function formatAt(path: string, given: FileFormat | undefined): Promise<FileFormat> {
  const isAFolder = await isFolder(path);
  const format = given ?? (await (isAFolder ? formatOfFolder(path) : formatOfFile(path)));
  if (format) return format;
  throw new Refusal(
    `The ${isAFolder ? "folder" : "file"} ${path} ${isAFolder ? "holds no" : "is no"} dump, JSON export or Datastream events.`,
    isAFolder
      ? "Check the path. For an archive, name the file itself. For a stream that has no files yet, set source.format=datastream and mongo.database."
      : "Check the path. Unpack a zip or tar file first. A CSV export keeps no types, so export as JSON instead.",
  );
}

async function formatOfFile(path: string): Promise<FileFormat | undefined> {
  const kind = kindOfFile(await inspectFile(path));
  // Of a file that is empty or broken from its start, only the name tells.
  if (DUMP_FILE.test(path) && (kind === "empty" || kind === "other")) return "dump";
  return kind === "empty" ? "export" : FORMATS[kind];
}

async function formatOfFolder(path: string): Promise<FileFormat | undefined> {
  const { files, folders } = await listFolder(path);
  const dumped = files.filter((name) => DUMP_FILE.test(name) && !OPLOG_FILE.test(name));
  const jsonFiles = files.filter((name) => JSON_FILE.test(name) && !DUMP_FILE.test(name) && mayHoldData(name));
  // An export's collection may be called `files.metadata`.
  if (dumped.some((name) => !JSON_FILE.test(name) || jsonFiles.length === 0)) return "dump";
  const kinds = await Promise.all(
    files.slice(0, FILES_LOOKED_AT).map(async (name) => kindOfFile(await inspectFile(join(path, name)))),
  );
  if (kinds.includes("avro") || kinds.includes("events") || DATED_FOLDER.test(path)) return "datastream";
  const hasExports = files.some(
    (name, index) => !name.startsWith("prelude.json") && (JSON_FILE.test(name) || kinds[index] === "json"),
  );
  if (hasExports) return "export";
  for (const folder of folders) {
    const inner = join(path, folder);
    if ((await listFolder(inner)).files.some((name) => DUMP_FILE.test(name))) return "dump";
    if ((await formatOfFolder(inner)) === "datastream") return "datastream";
  }
  return undefined;
}

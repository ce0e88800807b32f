import type { Stats } from "node:fs";
import { type FileHandle, open, readdir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { pipeline, Readable } from "node:stream";
import { constants, createGunzip, gunzipSync } from "node:zlib";
import { awaitedLater, codeOf, Mongo2ybError, messageOf, Refusal } from "@mongo2yb/common/runtime";
import { BrokenFile } from "../../source.ts";

/** About as much as a server sends in one reply. */
const CHUNK_BYTES = 2 << 20;
const HEAD_BYTES = 64 << 10;
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 0x08);
const REASONS: Record<string, string> = {
  ENOENT: "does not exist",
  ENOTDIR: "does not exist",
  EACCES: "may not be read by this user",
};

/** A file as it was when it was looked at. */
export interface InputFile {
  path: string;
  /** For messages. */
  name: string;
  size: number;
  /** Differs once the file was written to. */
  signature: string;
  isGzip: boolean;
  /** Its first bytes, unzipped. */
  head: Buffer;
  /** For a temporary file, which has no path any more. */
  handle?: FileHandle;
}

/** For an error of the file system. */
export function unreadablePath(path: string, error: unknown): Refusal {
  const reason = REASONS[String(codeOf(error))] ?? `cannot be read (${messageOf(error)})`;
  return new Refusal(
    `The source ${path} ${reason}.`,
    "Give --from the path of a dump, an export or a Datastream folder, or a URL such as mongodb://host:27017/database.",
  );
}

export async function isFolder(path: string): Promise<boolean> {
  const found = await stat(path).catch((error: unknown) => Promise.reject(unreadablePath(path, error)));
  if (found.isDirectory() || found.isFile()) return found.isDirectory();
  throw new Refusal(
    `The source ${path} is a pipe or a device, which cannot be read twice.`,
    "Save it to a file first.",
  );
}

/** In order of name, and without hidden ones. Links are followed. */
export async function listFolder(path: string): Promise<{ files: string[]; folders: string[] }> {
  const entries = await readdir(path, { withFileTypes: true }).catch((error: unknown) =>
    Promise.reject(unreadablePath(path, error)),
  );
  const listed = { files: [] as string[], folders: [] as string[] };
  for (const entry of entries.filter(({ name }) => !name.startsWith(".")).sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const isLinkedFolder = entry.isSymbolicLink() && (await isFolder(join(path, entry.name)));
    if (entry.isDirectory() || isLinkedFolder) listed.folders.push(entry.name);
    else if (entry.isFile() || entry.isSymbolicLink()) listed.files.push(entry.name);
  }
  return listed;
}

export async function inspectFile(path: string, name = basename(path)): Promise<InputFile> {
  const handle = await openFile(path);
  try {
    const stats = await handle.stat();
    const stored = await readAt(handle, 0, Math.min(HEAD_BYTES, stats.size));
    const unzipped = unzippedHead(stored);
    return {
      path,
      name,
      size: stats.size,
      signature: signatureOf(stats),
      isGzip: unzipped !== undefined,
      head: unzipped ?? stored,
    };
  } finally {
    await handle.close();
  }
}

function openFile(path: string): Promise<FileHandle> {
  return open(path).catch((error: unknown) => Promise.reject(unreadablePath(path, error)));
}

function signatureOf({ size, mtimeMs }: Stats): string {
  return `${size} ${mtimeMs}`;
}

/** A BSON document's length can look like gzip's first bytes, but what follows it does not inflate. */
function unzippedHead(stored: Buffer): Buffer | undefined {
  if (!stored.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) return undefined;
  try {
    return gunzipSync(stored.subarray(0, HEAD_BYTES >> 2), { finishFlush: constants.Z_SYNC_FLUSH }).subarray(
      0,
      HEAD_BYTES,
    );
  } catch {
    return stored.includes("_id\0") ? undefined : Buffer.alloc(0);
  }
}

async function readAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

export function cutShort({ name }: InputFile, where: string): BrokenFile {
  return new BrokenFile(`The file ${name} is cut short: it ends ${where}.`, FETCH_AGAIN);
}

export function damaged({ name }: InputFile, how: string): BrokenFile {
  return new BrokenFile(`The file ${name} is damaged: ${how}.`, FETCH_AGAIN);
}

const FETCH_AGAIN = "Copy it again, or make it anew. If the job has read some of it, then add --catch-up.";

/** The bytes as they are stored. The next chunk is read while this one is worked on. */
export async function* readStored(file: InputFile, from = 0): AsyncGenerator<Buffer> {
  const handle = file.handle ?? (await openFile(file.path));
  const read = async (position: number, length: number): Promise<Buffer> => {
    const chunk = await readAt(handle, position, Math.min(length, file.size - position));
    if (file.handle || (chunk.length > 0 && signatureOf(await handle.stat()) === file.signature)) return chunk;
    throw new BrokenFile(
      `The file ${file.name} has changed while it was being read.`,
      "Once it is complete, copy afresh with `mongo2yb migrate --restart`.",
    );
  };
  // A small first chunk, since many readers want only a few documents.
  let next = from < file.size ? read(from, HEAD_BYTES) : undefined;
  try {
    for (let position = from; next; ) {
      const chunk = await next;
      position += chunk.length;
      next = position < file.size ? awaitedLater(read(position, CHUNK_BYTES)) : undefined;
      yield chunk;
    }
  } finally {
    await next?.catch(() => {});
    if (!file.handle) await handle.close();
  }
}

/** The file's content from an offset on. A gzipped file has to be unzipped from its beginning for that. */
export async function* readContent(file: InputFile, from = 0): AsyncGenerator<Buffer> {
  if (!file.isGzip) return yield* readStored(file, from);
  const unzipped = pipeline(
    Readable.from(readStored(file), { objectMode: false }),
    createGunzip({ chunkSize: CHUNK_BYTES }),
    () => {},
  );
  try {
    yield* skipBytes(unzipped, from);
    // zlib takes a zero for the beginning of padding, and stops there.
    for await (const rest of readStored(file, unzipped.bytesWritten))
      if (rest.some(Boolean)) throw damaged(file, "it goes on after the padding at the end of its gzip stream");
  } catch (error) {
    if (error instanceof Mongo2ybError || !String(codeOf(error)).startsWith("Z_")) throw error;
    throw codeOf(error) === "Z_BUF_ERROR"
      ? cutShort(file, "in the middle of its gzip stream")
      : damaged(file, `gzip reports "${messageOf(error)}"`);
  }
}

export async function* skipBytes(chunks: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const chunk of chunks) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

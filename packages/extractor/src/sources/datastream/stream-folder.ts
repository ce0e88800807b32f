import { readdir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { codeOf } from "@mongo2yb/common/runtime";
import { DATED_FOLDER } from "../files/format.ts";
import { unreadablePath } from "../files/input-file.ts";
import type { StreamCollection } from "./event.ts";
import { readEvents, untilBroken } from "./event-file.ts";
import { byArrival, type StreamFile, stateOf } from "./stream-file.ts";

/** What copying tools call a file until it is complete. */
const UNFINISHED = /\.(tmp|temp|part|partial|gstmp|crdownload|inprogress)$/i;
const WITHOUT_EVENTS = /\.(crc|avsc)$/i;
/** Up to this size every file is looked into, so that it does not matter how the events are sorted into files. */
const MOST_BYTES_LOOKED_INTO = 32 << 20;

export function isSameCollection(a: StreamCollection, b: StreamCollection): boolean {
  return a.name === b.name && a.database === b.database;
}

/** The files of a stream, and which collections each has events of. */
export class StreamFolder {
  /** By a file's state. */
  private readonly ofFiles = new Map<string, StreamCollection[]>();
  /** By the folder above the dated ones. */
  private readonly ofFolders = new Map<string, StreamCollection>();

  constructor(readonly path: string) {}

  /** In order of arrival. */
  async listFiles(): Promise<StreamFile[]> {
    return (await this.walk()).filter(({ name }) => !UNFINISHED.test(name) && !WITHOUT_EVENTS.test(name));
  }

  async listUnfinished(): Promise<StreamFile[]> {
    return (await this.walk()).filter(({ name, size }) => UNFINISHED.test(name) && size > 0);
  }

  private async walk(): Promise<StreamFile[]> {
    const files: StreamFile[] = [];
    // A file may go while the folder is being listed.
    const unlessGone =
      (path: string) =>
      (error: unknown): undefined => {
        if (codeOf(error) !== "ENOENT" || path === this.path) throw unreadablePath(path, error);
      };
    const visit = async (path: string, name: string): Promise<void> => {
      const found = await stat(path).catch(unlessGone(path));
      if (found?.isFile())
        files.push({
          path,
          name: name || basename(path),
          size: found.size,
          modifiedAt: found.mtimeMs,
          arrivedAt: found.ctimeMs,
        });
      const entries = found?.isDirectory() ? await readdir(path).catch(unlessGone(path)) : [];
      await Promise.all(
        (entries ?? [])
          .filter((entry) => !entry.startsWith("."))
          .map((entry) => visit(join(path, entry), name ? `${name}/${entry}` : entry)),
      );
    };
    await visit(this.path, "");
    return files.sort(byArrival);
  }

  /** In a large stream, a file is taken to have what the first in its collection's folder has. */
  async classify(files: StreamFile[]): Promise<Map<StreamFile, StreamCollection[]>> {
    const isSmall = files.reduce((bytes, { size }) => bytes + size, 0) <= MOST_BYTES_LOOKED_INTO;
    for (const file of files) {
      const folder = folderOf(file);
      if (this.ofFiles.has(stateOf(file)) || (!isSmall && folder !== undefined && this.ofFolders.has(folder))) continue;
      const found: StreamCollection[] = [];
      for await (const events of untilBroken(readEvents(file))) {
        for (const { collection } of events)
          if (collection && !found.some((known) => isSameCollection(known, collection))) found.push(collection);
      }
      this.ofFiles.set(stateOf(file), found);
      const [only, other] = found;
      if (only && !other && folder !== undefined && !this.ofFolders.has(folder)) this.ofFolders.set(folder, only);
    }
    return new Map(files.map((file) => [file, this.collectionsOf(file)]));
  }

  /** A file that tells of none, such as a broken one, goes with its neighbours. */
  collectionsOf(file: StreamFile): StreamCollection[] {
    const own = this.ofFiles.get(stateOf(file)) ?? [];
    if (own.length > 0) return own;
    const neighbours = this.ofFolders.get(folderOf(file) ?? "");
    return neighbours ? [neighbours] : [];
  }

  /** For a file that turns out to have more than was thought. */
  note(file: StreamFile, collection: StreamCollection): void {
    const known = this.collectionsOf(file);
    if (!known.some((each) => isSameCollection(each, collection)))
      this.ofFiles.set(stateOf(file), [...known, collection]);
  }
}

function folderOf({ path }: StreamFile): string | undefined {
  const at = path.search(DATED_FOLDER);
  return at < 0 ? undefined : path.slice(0, at);
}

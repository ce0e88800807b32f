import { randomBytes } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Failure, messageOf } from "@mongo2yb/common/runtime";
import type { InputFile } from "../files/input-file.ts";
import { Extent, readBsonFile, type Stretch, scanBsonFile } from "./bson-stream.ts";
import type { DumpedDocuments } from "./dump.ts";

/** A little more than is profiled whole. */
const MOST_BYTES = 33 << 20;

/**
 * The beginning of one collection of a gzipped archive, as a temporary `.bson` file. Without it, each look at each
 * small collection would have to unzip the whole archive.
 */
export class Spool {
  isWhole = true;
  private handle: FileHandle | undefined;
  private size = 0;
  private extent: Promise<Extent> | undefined;

  constructor(private readonly archive: InputFile) {}

  async add(documents: Buffer): Promise<void> {
    this.isWhole &&= this.size < MOST_BYTES;
    if (!this.isWhole) return;
    try {
      this.handle ??= await openNameless();
      await this.handle.appendFile(documents);
    } catch (error) {
      throw new Failure(
        `Cannot keep a part of ${this.archive.name} in ${tmpdir()}: ${messageOf(error)}`,
        "Set TMPDIR to a folder with more room, or unzip the archive first.",
      );
    }
    this.size += documents.length;
  }

  async documents(checksum: string): Promise<DumpedDocuments> {
    this.extent ??= this.handle ? scanBsonFile(this.file) : Promise.resolve(new Extent());
    return {
      file: this.file,
      extent: Object.assign(await this.extent, { checksum }),
      read: (from, to) => this.read(from, to),
    };
  }

  async *read(from = 0, to = this.size): AsyncGenerator<Stretch> {
    if (this.handle) yield* readBsonFile(this.file, from, to);
  }

  async close(): Promise<void> {
    await this.handle?.close();
  }

  private get file(): InputFile {
    return { ...this.archive, size: this.size, isGzip: false, ...(this.handle && { handle: this.handle }) };
  }
}

/** It goes when it is closed, even if that is by a kill. */
async function openNameless(): Promise<FileHandle> {
  const path = join(tmpdir(), `mongo2yb-${randomBytes(8).toString("hex")}`);
  const handle = await open(path, "wx+", 0o600);
  await unlink(path);
  return handle;
}

import { createHash } from "node:crypto";
import { type StoredValue, storedJson } from "@mongo2yb/common/job";
import { z } from "zod";
import { byArrival, type StreamFile, stateOf } from "./stream-file.ts";

// Which files were read to their end, in a record whose size does not grow with their number.
//
// Files are read in order of arrival, so the record names the last one. That alone would miss a folder that is moved
// in, whose files keep their times. So the record also has a checksum for each of a few groups of the files. A group
// whose files no longer give it is read again, which is harmless, as every event has its version.

const GROUPS = 64;

const record = z.object({
  format: z.literal(1),
  /** Set if only this collection's events were taken from the files. */
  collection: z.string().optional(),
  last: z.object({ arrivedAt: z.number(), name: z.string() }),
  checksums: z.record(z.string(), z.number()),
});
const RECORD = storedJson<z.infer<typeof record>>(
  "The job's record of finished files",
  "Copy afresh with `mongo2yb migrate --restart`.",
)(record);

function hashOf(text: string): number {
  return createHash("sha256").update(text).digest().readUIntBE(0, 6);
}

/** A day's files share a group, so that deleting an old day costs only that one. */
function groupOf({ name }: StreamFile): number {
  return hashOf(name.replace(/(\/\d\d){2}\/[^/]*$/, "")) % GROUPS;
}

export class FinishedFiles {
  private readonly states = new Set<string>();
  private readonly checksums: Record<string, number> = {};
  private last = { arrivedAt: 0, name: "" };

  constructor(files: StreamFile[] = []) {
    for (const file of files) this.add(file);
  }

  get size(): number {
    return this.states.size;
  }

  has(file: StreamFile): boolean {
    return this.states.has(stateOf(file));
  }

  add(file: StreamFile): void {
    const group = groupOf(file);
    this.states.add(stateOf(file));
    this.checksums[group] = ((this.checksums[group] ?? 0) + hashOf(stateOf(file))) % 2 ** 48;
    if (byArrival(file, this.last) > 0) this.last = { arrivedAt: file.arrivedAt, name: file.name };
  }

  toPosition(collection?: string): StoredValue {
    return RECORD.write({ format: 1, collection, last: this.last, checksums: this.checksums });
  }

  /** Those of the files from which these positions say that the events were taken: those of all their collections, or `only` of one. */
  static at(positions: StoredValue[], files: Map<StreamFile, string[]>, only?: string): FinishedFiles {
    const taken = new Map<string | undefined, Set<StreamFile>>();
    for (const { collection, last, checksums } of positions.map(RECORD.read)) {
      const arrived = [...files].flatMap(([file, names]) =>
        (collection === undefined || names.includes(collection)) && byArrival(file, last) <= 0 ? [file] : [],
      );
      const now = new FinishedFiles(arrived).checksums;
      const agreeing = arrived.filter((file) => now[groupOf(file)] === checksums[groupOf(file)]);
      taken.set(collection, new Set([...(taken.get(collection) ?? []), ...agreeing]));
    }
    const isFinished = (file: StreamFile, names: string[]): boolean =>
      taken.get(undefined)?.has(file) ||
      (only === undefined ? names : [only]).every((name) => taken.get(name)?.has(file));
    return new FinishedFiles(
      [...files].flatMap(([file, names]) =>
        (only === undefined || names.includes(only)) && isFinished(file, names) ? [file] : [],
      ),
    );
  }
}

import type { Flaw } from "../ejson/index.ts";

/**
 * Sixteen hex digits, so that versions compare as text. A record reflects every write up to its version.
 * It is a cluster time where the source has one, and otherwise comes from the run's number.
 */
export type Version = string;

export function versionOf(high: number, low: number): Version {
  return high.toString(16).padStart(8, "0") + low.toString(16).padStart(8, "0");
}

export const LOWEST_VERSION: Version = versionOf(0, 0);

export function partsOfVersion(version: Version): { high: number; low: number } {
  return { high: Number.parseInt(version.slice(0, 8), 16), low: Number.parseInt(version.slice(8), 16) };
}

export function laterOf(a: Version, b: Version): Version {
  return [a, b].sort()[1] as Version;
}

export function versionPlus(version: Version, steps: number): Version {
  return (BigInt(`0x${version}`) + BigInt(steps)).toString(16).padStart(version.length, "0");
}

/** Without a cluster time, a repair sorts after the run that it mends and before the next. */
export function versionOfRun(run: number, reader: "run" | "repair"): Version {
  return versionOf(0, run * 2 + (reader === "repair" ? 1 : 0));
}

/**
 * `snapshot` is the job's first read, and `reread` any later one. The others are events. A `backfill` is a snapshot
 * that someone else took, in which a document may come several times and with several versions.
 */
export type Operation = "snapshot" | "reread" | "backfill" | "change" | "delete";

/** What a record's header says about it. */
export interface RecordHeader {
  readonly operation: Operation;
  readonly version: Version;
  readonly flaw: Flaw;
  /** The paths of the values that the source has rounded to fit BSON. */
  readonly rounded?: string[] | undefined;
}

/** One piece of a document that is too large for the broker. */
export interface Part {
  readonly attempt: string;
  readonly index: number;
  readonly count: number;
  /** Where the attempt's first part is, so that the last part alone leads to the whole. -1 in the first. */
  readonly firstOffset: number;
}

export const RECORD_HEADER = "m2y";
export const PART_HEADER = "m2y-part";

const LETTERS: Record<Operation, string> = { snapshot: "s", reread: "r", backfill: "b", change: "c", delete: "d" };
const OPERATIONS = new Map(Object.entries(LETTERS).map(([operation, letter]) => [letter, operation as Operation]));

export function formatHeader({ operation, version, flaw, rounded = [] }: RecordHeader): string {
  const paths = rounded.map((path) => `~${Buffer.from(path).toString("base64url")}`).join("");
  return `${LETTERS[operation]}${version}${flaw === "none" ? "" : `:${flaw}`}${paths}`;
}

export function parseHeader(text: string): RecordHeader | undefined {
  const match = /^([a-z])([0-9a-f]{16})(?::(duplicateField|invalidText|unreadable))?((?:~[\w-]*)+)?$/.exec(text);
  const operation = OPERATIONS.get(match?.[1] ?? "");
  if (!match || !operation) return undefined;
  const rounded = match[4]
    ?.slice(1)
    .split("~")
    .map((path) => Buffer.from(path, "base64url").toString().replaceAll("\0", ""));
  return {
    operation,
    version: match[2] as string,
    flaw: (match[3] as Flaw | undefined) ?? "none",
    ...(rounded && { rounded }),
  };
}

export function formatPart({ attempt, index, count, firstOffset }: Part): string {
  return `${attempt}/${index}/${count}/${firstOffset}`;
}

export function parsePart(text: string): Part | undefined {
  const match = /^([\w-]{1,64})\/(\d{1,6})\/(\d{1,6})\/(-1|\d{1,15})$/.exec(text);
  if (!match) return undefined;
  const [index, count, firstOffset] = match.slice(2).map(Number) as [number, number, number];
  return index < count ? { attempt: match[1] as string, index, count, firstOffset } : undefined;
}

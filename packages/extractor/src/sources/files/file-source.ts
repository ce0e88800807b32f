import { pathToFileURL } from "node:url";
import type { RangePlan, SourceIdentity } from "@mongo2yb/common/job";
import { Refusal, someOf } from "@mongo2yb/common/runtime";
import { asDatabaseName, type Settings } from "@mongo2yb/common/settings";
import type { InputFile } from "./input-file.ts";

// What the sources that read files have in common.

const SERVERS_OWN_DATABASES = ["admin", "config", "local"];

export function identityOf(path: string, database: string): SourceIdentity {
  return { uri: pathToFileURL(path).href, database };
}

/** For files that do not say which database they are of. */
export function databaseCalled(name: string, settings: Settings): string {
  return settings.get("mongo.database") ?? (asDatabaseName(name) || "files");
}

export function chooseDatabase(path: string, present: string[], settings: Settings): string {
  const asked = settings.get("mongo.database");
  const users = [...new Set(present)].filter((name) => !SERVERS_OWN_DATABASES.includes(name)).sort();
  if (asked === undefined ? users.length === 1 : present.includes(asked)) return asked ?? (users[0] as string);
  const has =
    asked !== undefined
      ? `has no database "${asked}"`
      : users.length === 0
        ? "has no database to copy"
        : `has ${users.length} databases`;
  throw new Refusal(
    `The source ${path} ${has}.`,
    users.length === 0 ? "Check the path." : `Set mongo.database to one of: ${someOf(users)}`,
  );
}

export function refuseServerSettings(product: string, settings: Settings): void {
  const own = [settings, ...settings.overriddenCollections().map((name) => settings.forCollection(name))];
  for (const key of ["mongo.where", "mongo.pipeline", "mongo.incremental.field"] as const) {
    if (!own.some((each) => each.has(key))) continue;
    throw new Refusal(
      `${key} needs a MongoDB server, and the source is ${product}.`,
      "Leave it out. To choose or change documents, set transform.file: see docs/transforms.md.",
    );
  }
}

/** Remembers something costly about each file, until that changes. */
export class FileCache<Value> {
  private readonly known = new Map<string, { signature: string; value: Promise<Value> }>();

  get(file: InputFile, compute: () => Promise<Value>): Promise<Value> {
    const { path, signature } = file;
    if (this.known.get(path)?.signature !== signature) this.known.set(path, { signature, value: compute() });
    return (this.known.get(path) as { value: Promise<Value> }).value;
  }
}

export function refuseChanged({ name }: InputFile, checksum: string, range: RangePlan): void {
  if (checksum === range.checksum) return;
  throw new Refusal(
    `The file ${name} has changed since the job was planned.`,
    "Add --catch-up to read it as it is now, or copy afresh with `mongo2yb migrate --restart`.",
  );
}

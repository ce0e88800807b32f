import { pathToFileURL } from "node:url";
import type { RangePlan, SourceIdentity, Uncopyable } from "@mongo2yb/common/job";
import { Refusal, someOf } from "@mongo2yb/common/runtime";
import { asDatabaseName, type Settings } from "@mongo2yb/common/settings";
import { collectionMatcher } from "../../collection-names.ts";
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
    users.length === 0
      ? "Check the path, and set source.format if the files are of another kind than they seem."
      : `Set mongo.database to one of: ${someOf(users)}`,
  );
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

/** What people and tools leave beside their data. */
const NO_DATA = [
  /\.(md|log|sha\d*|md5|sh|bat|ps1|ini|pdf)$/i,
  /^(readme[^.]*|licen[cs]e|notes|sha\d*sums)(\.(txt|rst|html))?$/i,
  /^(thumbs\.db|__MACOSX|prelude\.json(\.gz)?)$/i,
];

export function mayHoldData(name: string): boolean {
  return !NO_DATA.some((pattern) => pattern.test(name));
}

/** The other files and folders in a source's folder may hold documents too. `format` is that of those which are read. */
export function unreadFiles(names: string[], format: string, settings: Settings): Uncopyable[] {
  const isWanted = collectionMatcher(settings);
  const reason = `this is NOT read, as it is no ${format} file of the folder itself. Unpack it, or give it a job of its own`;
  return names
    .filter((name) => mayHoldData(name) && isWanted(name.replace(/(?<=.)\..*/, "")))
    .map((name) => ({ name, reason }));
}

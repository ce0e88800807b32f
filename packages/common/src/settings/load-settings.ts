import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { TIMESTAMP_PLACEHOLDER } from "./constant-columns.ts";
import { pathOf, settingsInSourceUrl } from "./database-urls.ts";
import { readEnvironment } from "./environment.ts";
import { OTHER_NAMES, readValue, splitKey, unknownKey } from "./keys.ts";
import { type Entry, readProperties } from "./properties-file.ts";
import { Settings } from "./settings.ts";
import { isIgnoredKey, keysOfOtherModes, noEffectNotice } from "./spark-keys.ts";
import { readTextFile } from "./text-file.ts";

export interface SettingSources {
  /** The path of a `.properties` file. */
  readonly file?: string | undefined;
  readonly env?: Readonly<Record<string, string | undefined>> | undefined;
  /** An empty value unsets what the environment or the file gave. */
  readonly overrides?: Readonly<Record<string, string>> | undefined;
}

export interface LoadedSettings {
  readonly settings: Settings;
  /** Things that the user should hear of, though they stop nothing. */
  readonly notices: string[];
}

/** An entry under its canonical key, not yet read. */
interface Choice extends Entry {
  /** The name that the user gave it. */
  readonly written: string;
  /** Higher wins. */
  readonly rank: number;
  /** The text names a file that holds the value. */
  readonly fromFile: boolean;
  /** Where a relative path is looked for before the working directory. */
  readonly folder: string | undefined;
}

/** Overrides win over the environment, which wins over the file. */
export function loadSettings({ file, env = {}, overrides = {} }: SettingSources = {}): LoadedSettings {
  const notices: string[] = [];
  const layers: Entry[][] = [
    file === undefined ? [] : readProperties(file, notices),
    readEnvironment(env, notices),
    Object.entries(overrides).map(([key, text]) => ({ key: key.trim(), text, place: () => "" })),
  ];
  const choices = choose(layers, file === undefined ? undefined : dirname(file));
  const given = readChoices(choices, notices);
  if (uriOverridesDatabase(choices, given)) delete given["mongo.database"];
  if (env.PGPASSWORD) given["yugabyte.password"] ??= env.PGPASSWORD;
  if (env.PGSSLMODE) given["yugabyte.sslmode"] ??= env.PGSSLMODE;
  if (env.PGSSLROOTCERT) given["yugabyte.sslrootcert"] ??= env.PGSSLROOTCERT;

  const cleared = layers.flat().filter(({ key, text }) => text === "" && !Object.hasOwn(given, key));
  const settings = new Settings({ ...given, ...Object.fromEntries(cleared.map(({ key }) => [key, ""])) });
  const ignored = new Set(layers.flat().flatMap(({ key }) => (isIgnoredKey(key) ? [key] : [])));
  // Without a file, the mode may be one that the load remembers.
  const unused = [
    ...ignored,
    ...(file !== undefined || settings.has("mapping.mode") ? keysOfOtherModes(settings) : []),
  ];
  if (unused.length > 0) notices.push(noEffectNotice(unused, settings));
  return { settings, notices };
}

function choose(layers: Entry[][], fileFolder: string | undefined): Map<string, Choice> {
  const choices = new Map<string, Choice>();
  for (const [rank, entries] of layers.entries()) {
    for (const entry of entries) {
      if (isIgnoredKey(entry.key)) continue;
      const { key, fromFile } = OTHER_NAMES.get(entry.key) ?? { key: entry.key, fromFile: false };
      if (splitKey(key) === undefined) throw unknownKey(key, entry.place);
      if (entry.text !== "")
        choices.set(key, {
          ...entry,
          key,
          written: fromFile ? entry.key.slice(0, -"File".length) : entry.key,
          rank,
          fromFile,
          folder: rank === 0 ? fileFolder : undefined,
        });
      // An empty `password=` left in a template does not undo the `passwordFile` beside it.
      else if (choices.get(key)?.rank !== rank || choices.get(key)?.fromFile === fromFile) choices.delete(key);
    }
  }
  return choices;
}

function readChoices(choices: Map<string, Choice>, notices: string[]): Record<string, string> {
  const now = String(Math.floor(Date.now() / 1000));
  const given: Record<string, string> = {};
  for (const choice of choices.values()) {
    const { key, place } = choice;
    const parts = splitKey(key);
    let text = choice.fromFile ? readSecret(choice) : choice.text;
    if (text.includes(TIMESTAMP_PLACEHOLDER) && !parts?.declaration.secret) {
      // A constant column keeps its placeholder, so that a rerun is seen to ask for the same mapping.
      if (parts?.base === "table.constantColumns.values") given["table.constantColumns.timestamp"] ??= now;
      else text = text.replaceAll(TIMESTAMP_PLACEHOLDER, now);
      if (key === "migration.jobId") {
        notices.push(`The job's name holds the time, so each run is a new job. To resume this one, add --job ${text}.`);
      }
    }
    // libpq's word for the system's certificate authorities is no path.
    const isWord = key === "yugabyte.sslrootcert" && text === "system";
    readValue(key, text, place, choice.written);
    const sourcePath = key === "source.url" ? pathOf(text) : undefined;
    const path = parts?.declaration.type.isPath && !isWord ? text : sourcePath;
    given[key] = path === undefined ? text : locate(path, choice.folder);
  }
  return given;
}

function readSecret({ written, text, place, folder }: Choice): string {
  return readTextFile(locate(text, folder), `For ${written}File${place(0)}, the file`).text.replace(/[\r\n]+$/, "");
}

function locate(path: string, folder: string | undefined): string {
  const [beside, here] = [resolve(folder ?? "", path.trim()), resolve(path.trim())];
  return existsSync(beside) || !existsSync(here) ? beside : here;
}

/** `--from mongodb://host/other` means that database, whatever the file says. */
function uriOverridesDatabase(choices: Map<string, Choice>, given: Record<string, string>): boolean {
  const uri = given["source.url"];
  if (uri === undefined || settingsInSourceUrl(uri)["mongo.database"] === undefined) return false;
  return (choices.get("source.url")?.rank ?? 0) > (choices.get("mongo.database")?.rank ?? 0);
}

import type { CollectionPlan } from "@mongo2yb/common/job";
import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { BSON, type CollectionInfo, type ListCollectionsOptions } from "mongodb";
import { Unauthorized } from "./faults.ts";
import type { Source } from "./source.ts";

/** System collections, and those that `$out` or a move between databases fills and then renames. */
const SERVERS_OWN = /system\.|tmp\.agg_out\.|tmp.{5}\.(?:renameCollection|convertToCapped)/;

export interface CatalogEntry {
  name: string;
  kind: CollectionPlan["kind"];
  /** Empty for a view, and where the server does not tell. */
  uuid: string;
  isCapped: boolean;
  /** Extended JSON, if the server enforces one. */
  validator: string | undefined;
}

export async function listCollections(source: Source, context: RunContext, name?: string): Promise<CatalogEntry[]> {
  const list = (options: ListCollectionsOptions): Promise<CollectionInfo[]> =>
    source.attempt(
      source.db
        .listCollections<CollectionInfo>(name === undefined ? {} : { name }, {
          ...options,
          bsonRegExp: true,
          readPreference: "primaryPreferred",
        })
        .toArray(),
    );
  const found = await retrying(context, () =>
    list({ nameOnly: false }).catch(async (error: unknown) => {
      // A user with rights on single collections gets their names, but neither UUIDs nor validators.
      const own =
        error instanceof Unauthorized ? await list({ nameOnly: true, authorizedCollections: true }) : undefined;
      if (!own || (own.length === 0 && name === undefined)) throw error;
      // One that this user may not read is not listed either, and must not pass for dropped.
      if (own.length === 0)
        await source.attempt(source.db.command({ find: name, limit: 1 }, { readPreference: "primaryPreferred" }));
      return own;
    }),
  );
  return found
    .filter((info) => !info.name.startsWith("system."))
    .map((info) => ({
      name: info.name,
      kind: info.type === "view" || info.type === "timeseries" ? info.type : ("collection" as const),
      uuid: info.info?.uuid?.toString("hex") ?? "",
      isCapped: info.options?.capped === true,
      validator: validatorOf(info),
    }))
    .sort((a, b) => (a.name < b.name ? -1 : 1)) as CatalogEntry[];
}

function validatorOf({ type, options = {} }: CollectionInfo): string | undefined {
  const { validator = {}, validationLevel, validationAction } = options;
  const isEnforced = type !== "timeseries" && validationLevel !== "off" && validationAction !== "warn";
  return isEnforced && Object.keys(validator).length > 0 ? BSON.EJSON.stringify(validator) : undefined;
}

/** Which collection a name means now; undefined if none. */
export async function uuidOf(source: Source, name: string, context: RunContext): Promise<string | undefined> {
  return (await listCollections(source, context, name))[0]?.uuid;
}

export function wantedNames(settings: Settings): string[] {
  const names = settings.get("mongo.collection") ?? [];
  return names.length > 0 ? names : ["*"];
}

/** A regular expression, for JavaScript and the server alike, that matches the names. `*` stands for any text. */
export function patternOf(names: string[]): string {
  const literal = (text: string): string => text.replace(/[\\^$.+?()[\]{}|]/g, "\\$&");
  return `^(?!${SERVERS_OWN.source})(?:${names.map((name) => literal(name).replace(/\*+/g, "[\\s\\S]*")).join("|")})$`;
}

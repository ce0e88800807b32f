import { pathToFileURL } from "node:url";
import { Refusal } from "../runtime/errors.ts";
import { formatHost } from "./connection-url.ts";
import { asDatabaseName, isSqlUrl, parseMongoUrl, parseSqlUrl, pathOf, SOURCE_EXAMPLE } from "./database-urls.ts";
import { type MongoAddress, mongoAddress } from "./mongo-address.ts";
import type { Settings } from "./settings.ts";
import { sqlAddress } from "./target-address.ts";

/** The file or folder that the source is, if it is one. */
export function sourcePath(settings: Settings): string | undefined {
  const given = settings.get("source.url");
  return given === undefined ? undefined : pathOf(given);
}

export function isSqlSource(settings: Settings): boolean {
  return isSqlUrl(settings.get("source.url") ?? "");
}

/** The source's address without its secrets, and the database that it is to be read from. */
export function describeSource(settings: Settings): { uri: string; database: string | undefined } {
  const path = sourcePath(settings);
  const database = settings.get("mongo.database");
  if (path !== undefined) return { uri: pathToFileURL(path).href, database };
  if (!isSqlSource(settings)) {
    const address = sourceAddress(settings);
    return { uri: address.display, database: address.database };
  }
  const { hosts, user, database: name } = sqlAddress(settings, "source");
  const options = parseSqlUrl(settings.get("source.url") as string).options.filter(
    (option) => option.name !== "password",
  );
  const query = options.map(({ written }) => written).join("&");
  const uri = `postgresql://${encodeURIComponent(user)}@${hosts.map(formatHost).join(",")}/${encodeURIComponent(name)}`;
  return { uri: query ? `${uri}?${query}` : uri, database: asDatabaseName(name) };
}

/** For a source that is a MongoDB server. */
export function sourceAddress(settings: Settings): MongoAddress {
  const given = settings.get("source.url");
  if (given === undefined)
    throw new Refusal("No source is given.", `Give --from ${SOURCE_EXAMPLE} or a path, or set source.url.`);
  const url = parseMongoUrl(given);
  const user = url.user ?? settings.get("mongo.username");
  const password = url.password ?? settings.get("mongo.password");
  if (user === undefined && password !== undefined) {
    throw new Refusal("The source has a password but no user.", "Set mongo.username, or name the user in the URI.");
  }
  return mongoAddress({ ...url, user, password }, settings.get("mongo.database"));
}

import { Refusal } from "../runtime/errors.ts";
import { parseMongoUrl, pathOf, SOURCE_EXAMPLE } from "./database-urls.ts";
import { type MongoAddress, mongoAddress } from "./mongo-address.ts";
import type { Settings } from "./settings.ts";

/** The file or folder that the source is, if it is one. */
export function sourcePath(settings: Settings): string | undefined {
  const given = settings.get("source.url");
  return given === undefined ? undefined : pathOf(given);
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

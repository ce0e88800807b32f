import { Refusal } from "../runtime/errors.ts";
import { formatHost, optionOf, parseHost } from "./connection-url.ts";
import { isMongoUrl, parseMongoUrl, parseSqlUrl, TARGET_EXAMPLE } from "./database-urls.ts";
import type { SettingValue } from "./declarations/index.ts";
import { type MongoAddress, mongoAddress } from "./mongo-address.ts";
import type { Settings } from "./settings.ts";

export type SslMode = SettingValue<"yugabyte.sslmode">;

export interface SqlAddress {
  readonly side: "source" | "target";
  readonly hosts: { readonly host: string; readonly port: number }[];
  readonly database: string;
  readonly user: string;
  readonly password?: string | undefined;
  readonly sslmode: SslMode;
  readonly sslrootcert?: string | undefined;
  readonly sslcert?: string | undefined;
  readonly sslkey?: string | undefined;
  /** libpq's `options`: command-line options for the server session. */
  readonly options?: string | undefined;
  /** Safe to print. */
  readonly display: string;
}

export function hasTarget(settings: Settings): boolean {
  return settings.has("target.url") || settings.has("yugabyte.host") || settings.has("yugabyte.database");
}

/** The URL's parts win; the separate keys fill what it lacks. They serve either side, as only one is ever SQL. */
export function sqlAddress(settings: Settings, side: SqlAddress["side"] = "target"): SqlAddress {
  if (side === "target" && !hasTarget(settings)) {
    throw new Refusal(
      "No target is given.",
      `Give --to ${TARGET_EXAMPLE}, or set yugabyte.host and yugabyte.database.`,
    );
  }
  const given = settings.get(`${side}.url`);
  const url = given === undefined ? undefined : parseSqlUrl(given);
  const named = url?.hosts.length ? url.hosts : settings.get("yugabyte.host").flatMap((host) => parseHost(host) ?? []);
  const hosts = named.map(({ host, port }) => ({ host, port: port ?? settings.get("yugabyte.port") }));
  const database = url?.database ?? settings.get("yugabyte.database");
  const user = url?.user ?? settings.get("yugabyte.username");
  return {
    side,
    hosts,
    database,
    user,
    password: url?.password ?? settings.get("yugabyte.password"),
    sslmode: settings.get("yugabyte.sslmode"),
    sslrootcert: settings.get("yugabyte.sslrootcert"),
    sslcert: settings.get("yugabyte.sslcert"),
    sslkey: settings.get("yugabyte.sslkey"),
    options: optionOf(url, "options"),
    display: `postgresql://${user}@${hosts.map(formatHost).join(",")}/${database}`,
  };
}

export function isMongoTarget(settings: Settings): boolean {
  return isMongoUrl(settings.get("target.url") ?? "");
}

export function mongoTargetAddress(settings: Settings): MongoAddress {
  const url = parseMongoUrl(settings.get("target.url") ?? "");
  // A path of /admin says where the user signs in.
  return mongoAddress(url, url.database === "admin" ? undefined : url.database);
}

import { fileURLToPath } from "node:url";
import { BadValue, quoted } from "./bad-value.ts";
import { type ConnectionUrl, optionOf, parseConnectionUrl } from "./connection-url.ts";

export const SOURCE_EXAMPLE = "mongodb://host:27017/database";
export const TARGET_EXAMPLE = "postgresql://user:password@host:5433/database";

/** Options of a target URL that stand for a setting. */
const TARGET_OPTION_KEYS: ReadonlyMap<string, string> = new Map([
  ["host", "yugabyte.host"],
  ["port", "yugabyte.port"],
  ["dbname", "yugabyte.database"],
  ["user", "yugabyte.username"],
  ["password", "yugabyte.password"],
  ["sslmode", "yugabyte.sslmode"],
  ["sslrootcert", "yugabyte.sslrootcert"],
  ["sslcert", "yugabyte.sslcert"],
  ["sslkey", "yugabyte.sslkey"],
  ["load_balance", "yugabyte.loadBalanceHosts"],
  ["load-balance", "yugabyte.loadBalanceHosts"],
  ["topology_keys", "yugabyte.topologyKeys"],
  ["topology-keys", "yugabyte.topologyKeys"],
]);
const OTHER_TARGET_OPTIONS = ["ssl", "options", "connect_timeout", "application_name"];

export function isMongoUrl(given: string): boolean {
  return /^\s*mongodb(\+srv)?:/i.test(given);
}

export function isSqlUrl(given: string): boolean {
  return /^\s*(jdbc:)?(postgres|postgresql|yugabytedb):/i.test(given);
}

export function parseMongoUrl(given: string): ConnectionUrl {
  const url = parseConnectionUrl(given, /^mongodb(\+srv)?$/i, SOURCE_EXAMPLE);
  if (url.hosts.length === 0) throw new BadValue("it names no host", `Write it like ${SOURCE_EXAMPLE}.`);
  return url;
}

/** Undefined if it is the address of a server, however malformed: that may hold a password, and is never shown. */
export function pathOf(given: string): string | undefined {
  const text = given.trim();
  if (!/^file:/i.test(text)) return /:\/\/|^[^/\\]*:[^/\\]*@|^(mongodb|postgres)[\w+]*:/i.test(text) ? undefined : text;
  try {
    return fileURLToPath(text);
  } catch {
    throw new BadValue("it is not a valid file URL", "Write it like file:///backups/dump, or give the path alone.");
  }
}

export function checkSourceUrl(given: string): void {
  if (/^(gs|s3|az|abfss?|https?):\/\//i.test(given)) {
    throw new BadValue(
      "files are read only from a local or mounted path",
      "Copy them here, or mount the bucket, as with gcsfuse.",
    );
  }
  if (pathOf(given) === undefined) (isSqlUrl(given) ? parseSqlUrl : parseMongoUrl)(given);
}

export function checkTargetUrl(given: string): void {
  (isMongoUrl(given) ? parseMongoUrl : parseSqlUrl)(given);
}

export function parseSqlUrl(given: string): ConnectionUrl {
  const url = parseConnectionUrl(given, /^(jdbc:)?(postgres|postgresql|yugabytedb)$/i, TARGET_EXAMPLE);
  // Skipping a misspelt sslmode would connect with less protection than was asked for.
  const known = [...TARGET_OPTION_KEYS.keys(), ...OTHER_TARGET_OPTIONS];
  const unknown = url.options.find(({ name }) => !known.includes(name));
  if (unknown !== undefined) {
    throw new BadValue(`its option ${quoted(unknown.name)} is not supported`, `The options are ${known.join(", ")}.`);
  }
  return url;
}

/** A name that is fit for a MongoDB database, and so for a namespace. */
export function asDatabaseName(name: string): string {
  return name.replace(/[/\\. "$\0]/g, "_");
}

/** The settings that a source's URL stands for. */
export function settingsInSourceUrl(given: string): Record<string, string | undefined> {
  if (isSqlUrl(given)) {
    const implied = settingsInSqlUrl(given);
    const database = parseSqlUrl(given).database ?? implied["yugabyte.database"];
    return { ...implied, "mongo.database": database && asDatabaseName(database) };
  }
  if (!isMongoUrl(given)) return {};
  const url = parseMongoUrl(given);
  return {
    // A path of /admin says where the user signs in, not what to copy.
    "mongo.database": url.database === "admin" ? undefined : url.database,
    "mongo.readPreference": optionOf(url, "readpreference"),
  };
}

/** The settings that an SQL URL's options stand for. */
export function settingsInSqlUrl(given: string): Record<string, string | undefined> {
  if (!isSqlUrl(given)) return {};
  const url = parseSqlUrl(given);
  const settings: Record<string, string | undefined> = {};
  if (/^(true|1)$/i.test(optionOf(url, "ssl") ?? "")) settings["yugabyte.sslmode"] = "require";
  const seconds = Number(optionOf(url, "connect_timeout"));
  if (seconds > 0) settings["yugabyte.connectionTimeout"] = String(Math.ceil(seconds * 1000));
  for (const { name, value } of url.options) {
    const key = TARGET_OPTION_KEYS.get(name);
    if (key !== undefined && value !== "") settings[key] = value;
  }
  return settings;
}

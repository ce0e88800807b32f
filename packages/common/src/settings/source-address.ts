import { Refusal } from "../runtime/errors.ts";
import { type ConnectionUrl, formatHost, type UrlOption } from "./connection-url.ts";
import { parseSourceUrl, SOURCE_EXAMPLE } from "./database-urls.ts";
import type { Settings } from "./settings.ts";

export interface SourceAddress {
  /** Complete, with credentials. */
  readonly uri: string;
  readonly database: string;
  /** The URI without credentials or secret options: safe to print, to store, and to connect with later. */
  readonly display: string;
}

export function sourceAddress(settings: Settings): SourceAddress {
  const given = settings.get("mongo.uri");
  if (given === undefined) throw new Refusal("No source is given.", `Give --from ${SOURCE_EXAMPLE}, or set mongo.uri.`);
  const database = settings.get("mongo.database");
  if (database === undefined) {
    throw new Refusal(
      "The source names no database to copy.",
      `Add it to the URI, as in --from ${SOURCE_EXAMPLE}, or set mongo.database.`,
    );
  }
  const url = parseSourceUrl(given);
  const user = url.user ?? settings.get("mongo.username");
  const password = url.password ?? settings.get("mongo.password");
  if (user === undefined && password !== undefined) {
    throw new Refusal("The source has a password but no user.", "Set mongo.username, or name the user in the URI.");
  }
  const credentials = [user, password].flatMap((part) => (part === undefined ? [] : [encodeURIComponent(part)]));
  const harmless = url.options.filter(({ written }) => !/^\w*(password|username)=|SESSION_TOKEN/i.test(written));
  return {
    uri: formatUri(url, user === undefined ? "" : `${credentials.join(":")}@`, url.options),
    database,
    display: formatUri(url, "", harmless),
  };
}

function formatUri(url: ConnectionUrl, credentials: string, options: readonly UrlOption[]): string {
  // A host may be the path of a Unix socket.
  const hosts = url.hosts.map((host) => formatHost(host).replaceAll("/", "%2F")).join(",");
  const query = options.length === 0 ? "" : `?${options.map(({ written }) => written).join("&")}`;
  const path = url.database === undefined && query === "" ? "" : `/${encodeURIComponent(url.database ?? "")}`;
  return `${url.scheme}://${credentials}${hosts}${path}${query}`;
}

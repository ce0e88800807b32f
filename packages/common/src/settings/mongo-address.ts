import { type ConnectionUrl, formatHost, type UrlOption } from "./connection-url.ts";

export interface MongoAddress {
  /** Complete, with credentials. */
  readonly uri: string;
  readonly database: string | undefined;
  /** The URI without credentials or secret options: safe to print, to store, and to connect with later. */
  readonly display: string;
}

export function mongoAddress(url: ConnectionUrl, database: string | undefined): MongoAddress {
  const { user, password } = url;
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

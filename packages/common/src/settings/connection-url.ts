import { BadValue } from "./bad-value.ts";

export interface HostAndPort {
  readonly host: string;
  readonly port: number | undefined;
}

/** The parts of a database URL. The URL class cannot give them, because it takes only one host. */
export interface ConnectionUrl {
  readonly scheme: string;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly hosts: readonly HostAndPort[];
  readonly database: string | undefined;
  readonly options: readonly UrlOption[];
}

export interface UrlOption {
  /** In lower case. */
  readonly name: string;
  readonly value: string;
  /** `name=value`, as it was written. */
  readonly written: string;
}

const ENCODE_ADVICE =
  "In a URL's user name and password, write % as %25, / as %2F, ? as %3F and @ as %40; or give the password as its own setting.";

/** Reads `host`, `host:port`, `[::1]` or `[::1]:port`. The host comes back without brackets. */
export function parseHost(given: string): HostAndPort | undefined {
  const match = /^(?:\[([\da-f:.]+(?:%\w+)?)\]|([\p{L}\p{N}_.%-]+))(?::(\d{1,5}))?$/iu.exec(given);
  const host = match?.[1] ?? match?.[2];
  if (host === undefined) return undefined;
  const port = match?.[3] === undefined ? undefined : Number(match[3]);
  return port === undefined || (port >= 1 && port <= 65535) ? { host, port } : undefined;
}

export function formatHost({ host, port }: HostAndPort): string {
  return `${host.includes(":") ? `[${host}]` : host}${port === undefined ? "" : `:${port}`}`;
}

/** No message quotes the URL: when it is malformed, any part of it may be a piece of the password. */
export function parseConnectionUrl(url: string, schemes: RegExp, example: string): ConnectionUrl {
  const [, scheme = "", authority = "", path = "", query = ""] =
    /^([a-z+:]+):\/\/([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/is.exec(url.trim()) ?? [];
  if (!schemes.test(scheme)) throw new BadValue("it is not a URL of the right kind", `Write it like ${example}.`);
  const written = query.split("&").filter((option) => option !== "");
  if (path.includes("@") || written.some((option) => !/^[\w.-]+=/.test(option))) {
    throw new BadValue("it has a misplaced / ? or @, or an option without a value", ENCODE_ADVICE);
  }
  const at = authority.lastIndexOf("@");
  const [user, password] = splitAt(authority.slice(0, Math.max(at, 0)), ":");
  return {
    scheme: scheme.toLowerCase(),
    user: percentDecode(user) || undefined,
    password: percentDecode(password) || undefined,
    hosts: parseHosts(authority.slice(at + 1), example),
    database: percentDecode(path.replace(/\/$/, "")) || undefined,
    options: written.map((option) => {
      const [name, value] = splitAt(option, "=");
      return { name: name.toLowerCase(), value: percentDecode(value), written: option };
    }),
  };
}

export function optionOf(url: ConnectionUrl | undefined, name: string): string | undefined {
  return url?.options.findLast((option) => option.name === name)?.value || undefined;
}

/** The URL's passwords, both as they were written and as they are meant. */
export function secretsInUrl(url: string): string[] {
  const inAuthority = /^[a-z+:]+:\/\/[^:/?]*:([^/?]+)@/i.exec(url.trim())?.[1];
  const inOptions = [...url.matchAll(/[?&]\w*password=([^&]+)|SESSION_TOKEN(?::|%3A)([^&,]+)/gi)];
  const written = [inAuthority, ...inOptions.map((match) => match[1] ?? match[2])];
  return written.flatMap((secret) => (secret === undefined ? [] : [secret, percentDecode(secret)]));
}

function parseHosts(list: string, example: string): HostAndPort[] {
  if (list === "") return [];
  return list.split(",").map((given) => {
    const host = parseHost(given.trim());
    if (host === undefined) throw new BadValue("a host or port in it is malformed", `Write it like ${example}.`);
    return { host: host.host.includes(":") ? host.host : percentDecode(host.host), port: host.port };
  });
}

function splitAt(given: string, separator: string): [string, string] {
  const index = given.indexOf(separator);
  return index < 0 ? [given, ""] : [given.slice(0, index), given.slice(index + 1)];
}

function percentDecode(encoded: string): string {
  try {
    return decodeURIComponent(encoded);
  } catch {
    throw new BadValue("it has a % that does not start a valid escape", ENCODE_ADVICE);
  }
}

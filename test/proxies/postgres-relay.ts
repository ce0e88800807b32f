import type { Socket } from "node:net";
import { type Link, onGone } from "./link.ts";
import {
  asksForEncryption,
  kindOf,
  type MessageKind,
  messageSplitter,
  readBind,
  readParse,
  readQuery,
} from "./postgres-messages.ts";

export interface ClientMessage {
  kind: MessageKind;
  /** Set once for each run of a statement: on its Query, or in the extended protocol on its Bind. */
  sql?: string;
  bytes: Buffer;
}

/** What to send in a message's place; nothing drops it. */
type Replacement = Buffer | undefined;

export interface Interceptor {
  /** Later messages of the connection wait for the result. */
  fromClient(message: ClientMessage): Replacement | Promise<Replacement>;
  fromServer?(message: Buffer): Replacement;
}

function relayMessages(
  link: Link,
  from: Socket,
  to: Socket,
  replace: (message: Buffer) => Replacement | Promise<Replacement>,
): void {
  const split = messageSplitter();
  from.on("data", async (chunk: Buffer) => {
    from.pause();
    // A system call for each row of a result would be slow.
    to.cork();
    setImmediate(() => to.uncork());
    for (const message of link.silent ? [] : split(chunk)) {
      const replacement = await replace(message);
      if (replacement) await link.send(to, replacement);
    }
    from.resume();
  });
}

/** Passes a link's traffic through `interceptor`, a whole message at a time. Declines TLS, to be able to read it. */
export function relayPostgres(link: Link, interceptor: Interceptor): void {
  const prepared = new Map<string, string>();

  function describe(bytes: Buffer): ClientMessage {
    const kind = kindOf(bytes);
    if (kind === "Query") return { kind, bytes, sql: readQuery(bytes) };
    if (kind === "Bind") return { kind, bytes, sql: prepared.get(readBind(bytes)) };
    if (kind === "Parse") {
      const { name, sql } = readParse(bytes);
      prepared.set(name, sql);
    }
    return { kind, bytes };
  }

  relayMessages(link, link.client, link.server, (message) => {
    if (!asksForEncryption(message)) return interceptor.fromClient(describe(message));
    link.client.write("N");
    return undefined;
  });
  relayMessages(link, link.server, link.client, interceptor.fromServer ?? ((message) => message));
  // A message still being held when its client dies never reaches the server.
  onGone(link.client, () => setImmediate(() => link.finish(link.server)));
  onGone(link.server, () => setImmediate(() => link.finish(link.client)));
}

// What all the proxies share: a loopback listener whose connections can be cut or silenced.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { LOOPBACK } from "../servers/ports.ts";

// A proxy passes each side's close on by itself, so that a silent link can withhold it.
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

/** One client's connection, and the connection to the server made for it. */
export class Link {
  silent = false;

  constructor(
    /** Counts from 1, in order of arrival. */
    readonly id: number,
    readonly client: Socket,
    readonly server: Socket,
  ) {}

  cut(): void {
    this.client.destroy();
    this.server.destroy();
  }

  /** From now on nothing passes either way, not even a close: as when a cable is pulled. */
  silence(): void {
    this.silent = true;
  }

  /** Writes to one side, and resolves when that side can take more. */
  async send(to: Socket, bytes: Buffer): Promise<void> {
    if (this.silent || !to.writable || to.write(bytes)) return;
    await new Promise<void>((resolve) => {
      const done = () => {
        to.off("drain", done).off("close", done);
        resolve();
      };
      to.on("drain", done).on("close", done);
    });
  }

  /** Closes the link once what was written to this side has left. */
  finish(to: Socket): void {
    if (this.silent) return;
    if (to.writable) to.end(() => this.cut());
    else this.cut();
  }
}

/** Calls back once when the peer has gone, in an orderly way or not. */
export function onGone(socket: Socket, callback: () => void): void {
  const gone = () => {
    socket.off("end", gone).off("close", gone);
    callback();
  };
  socket.on("end", gone).on("close", gone);
}

/** Calls back with each whole message from one side, for protocols whose first four bytes give its length. */
export function onFrames(
  link: Link,
  side: "client" | "server",
  lengthOf: (start: Buffer) => number,
  onFrame: (frame: Buffer) => void,
): void {
  let rest = Buffer.alloc(0);
  link[side].on("data", (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 4 && rest.length >= lengthOf(rest)) {
      const frame = rest.subarray(0, lengthOf(rest));
      rest = rest.subarray(frame.length);
      onFrame(frame);
    }
  });
  onGone(link[side], () => link.finish(side === "client" ? link.server : link.client));
}

export interface RunningProxy {
  port: number;
  /** `host:port`. */
  address: string;
  /** The upstream as it was given, with the proxy's address in place of the server's. */
  url: string;
  /** Cuts the present connections. New ones are still served. */
  cut(): void;
  /** Silences the present connections for good, and new ones until `restore`. */
  silence(): void;
  restore(): void;
  /** Cuts the present connections and refuses new ones, like a dead host. */
  close(): Promise<void>;
}

/** `upstream` is `host:port`, or a URL with one host and a port. */
export async function startProxy(upstream: string, relay: (link: Link) => void): Promise<RunningProxy> {
  const target = new URL(upstream.includes("://") ? upstream : `tcp://${upstream}`);
  const links = new Set<Link>();
  let accepted = 0;
  let silent = false;

  const listener = createServer(SOCKET_OPTIONS, (client) => {
    const server = connect({ host: target.hostname, port: Number(target.port), ...SOCKET_OPTIONS });
    const link = new Link(++accepted, client, server);
    if (silent) link.silence();
    links.add(link);
    for (const socket of [client, server]) {
      // A close follows every error, and the relay passes that on.
      socket.on("error", () => {});
      socket.on("close", () => client.destroyed && server.destroyed && links.delete(link));
    }
    relay(link);
  });
  await once(listener.listen(0, LOOPBACK), "listening");

  const { port } = listener.address() as AddressInfo;
  const address = `${LOOPBACK}:${port}`;
  function cut(): void {
    for (const link of links) link.cut();
  }
  return {
    port,
    address,
    url: upstream.replace(target.host, address),
    cut,
    silence() {
      silent = true;
      for (const link of links) link.silence();
    },
    restore() {
      silent = false;
    },
    async close() {
      cut();
      await new Promise((resolve) => listener.close(resolve));
    },
  };
}

import { randomInt } from "node:crypto";
import { createServer, type Server } from "node:net";

export const LOOPBACK = "127.0.0.1";

// Below the range that the kernel gives to outgoing connections, one of which could take a stopped server's port.
const FIRST_PORT = 12_000;
const PORT_COUNT = 10_000;

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once("error", (error: NodeJS.ErrnoException) =>
      error.code === "EADDRINUSE" ? resolve(undefined) : reject(error),
    );
    server.listen(port, LOOPBACK, () => resolve(server));
  });
}

/**
 * A free loopback port that no other caller gets while this process lives, even while nothing listens on it.
 * The lock is a listener on a twin port, which the kernel releases however the process ends.
 */
export async function reservePort(): Promise<number> {
  for (;;) {
    const port = FIRST_PORT + randomInt(PORT_COUNT);
    const lock = await tryListen(port + PORT_COUNT);
    const probe = lock && (await tryListen(port));
    if (probe) {
      await new Promise((resolve) => probe.close(resolve));
      return port;
    }
    lock?.close();
  }
}

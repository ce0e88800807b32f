import type { Socket } from "node:net";

const LOOK_EVERY_MS = 500;

/** Tells a slow link from a dead one. */
export class Traffic {
  private read = 0;
  private queued = 0;

  constructor(private readonly socket: Socket) {}

  /** Whether bytes have arrived or left since the last call. Queuing more of our own shows nothing. */
  hasMoved(): boolean {
    // One large write completes only at its end; until then, only the handle knows how much is left of it.
    const { bytesRead, _handle: handle } = this.socket as Socket & { _handle?: { writeQueueSize?: number } | null };
    const queued = handle?.writeQueueSize ?? 0;
    const moved = bytesRead !== this.read || queued < this.queued;
    this.read = bytesRead;
    this.queued = queued;
    return moved;
  }
}

/** Rejects with the error that `onSilence` returns once nothing has passed through the socket for `ms`. */
export function untilSilent<T>(work: Promise<T>, socket: Socket, ms: number, onSilence: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const traffic = new Traffic(socket);
    traffic.hasMoved();
    // Counted in looks rather than by the clock, so that a pause of this process is not taken for the server's.
    let silentLooks = 0;
    const timer = setInterval(() => {
      silentLooks = traffic.hasMoved() ? 0 : silentLooks + 1;
      if (silentLooks * LOOK_EVERY_MS < ms) return;
      clearInterval(timer);
      reject(onSilence());
    }, LOOK_EVERY_MS);
    work.then(resolve, reject).finally(() => clearInterval(timer));
  });
}

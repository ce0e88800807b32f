import { type ChildProcess, spawn } from "node:child_process";
import type { Duplex } from "node:stream";
import { LIFELINE_FD, LineSplitter, REPLY_FD, REQUEST_FD } from "./protocol.ts";

export interface Command {
  readonly program: string;
  readonly args: readonly string[];
}

export class ChildStopped extends Error {
  constructor(
    message: string,
    readonly hung: boolean = false,
  ) {
    super(message);
  }
}

interface Waiter {
  readonly timeoutMs: number;
  resolve(line: Buffer): void;
  reject(error: Error): void;
}

/** Time for the user's code to flush its own files before it is killed. */
const EXIT_GRACE_MS = 1000;

/** A child process that answers lines in order, and is killed when an answer is overdue. */
export class LineProcess {
  private readonly child: ChildProcess;
  private readonly requests: Duplex;
  private readonly exited: Promise<void>;
  private readonly waiters: Waiter[] = [];
  private timer: NodeJS.Timeout | undefined;
  private stopped: Error | undefined;

  constructor({ program, args }: Command) {
    // Its standard output goes to our standard error, since ours may be carrying a JSON result.
    this.child = spawn(program, args, { stdio: ["ignore", 2, 2, "pipe", "pipe", "pipe"] });
    const pipe = (descriptor: number): Duplex => this.child.stdio.at(descriptor) as Duplex;
    this.requests = pipe(REQUEST_FD);
    // A broken pipe means that the child has ended, and "close" tells how.
    for (const descriptor of [REQUEST_FD, REPLY_FD, LIFELINE_FD]) pipe(descriptor).on("error", () => {});
    const splitter = new LineSplitter();
    pipe(REPLY_FD).on("data", (chunk: Buffer) => this.answer([...splitter.lines(chunk)]));
    this.child.on("error", (error) => this.stop(error));
    this.child.on("close", (code, signal) => {
      this.stop(new ChildStopped(`its process ${signal ? `was killed by ${signal}` : `exited with code ${code}`}`));
    });
    this.exited = new Promise((resolve) => this.child.once("exit", () => resolve()).once("error", () => resolve()));
  }

  send(...parts: Buffer[]): void {
    if (this.stopped !== undefined) return;
    // One system call for a whole batch, rather than one for each part.
    if (this.requests.writableCorked === 0) {
      this.requests.cork();
      process.nextTick(() => this.requests.uncork());
    }
    for (const part of parts) this.requests.write(part);
  }

  /** The next line that nobody is waiting for yet. Its time runs from the line before it. */
  reply(timeoutMs: number): Promise<Buffer> {
    if (this.stopped !== undefined) return Promise.reject(this.stopped);
    return new Promise((resolve, reject) => {
      if (this.waiters.push({ timeoutMs, resolve, reject }) === 1) this.watch();
    });
  }

  async close(): Promise<void> {
    this.stop(new ChildStopped("it was closed"));
    this.requests.end();
    const kill = setTimeout(() => this.child.kill("SIGKILL"), EXIT_GRACE_MS);
    await this.exited;
    clearTimeout(kill);
    for (const stream of this.child.stdio) stream?.destroy();
  }

  private answer(lines: Buffer[]): void {
    for (const line of lines) this.waiters.shift()?.resolve(line);
    if (lines.length > 0) this.watch();
  }

  private watch(): void {
    clearTimeout(this.timer);
    const waiter = this.waiters[0];
    if (waiter === undefined) return;
    // If this thread was busy or frozen, the answer may be lying in the pipe. Reads come before immediates.
    this.timer = setTimeout(() => setImmediate(() => this.giveUpOn(waiter)), waiter.timeoutMs);
  }

  private giveUpOn(waiter: Waiter): void {
    if (this.waiters[0] !== waiter) return;
    this.child.kill("SIGKILL");
    this.stop(new ChildStopped(`it made no progress for ${waiter.timeoutMs / 1000} s, and timed out`, true));
  }

  private stop(error: Error): void {
    this.stopped ??= error;
    clearTimeout(this.timer);
    for (const waiter of this.waiters.splice(0)) waiter.reject(this.stopped);
  }
}

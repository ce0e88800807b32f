import type { ChildProcess, SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { removeScratchDirectory, spawnWatched } from "./leftovers.ts";
import { lastLines, SetupError } from "./programs.ts";
import { waitUntil } from "./wait-until.ts";

/** The port and the data stay the same across all of these. Each does nothing if there is nothing to do. */
export interface Lifecycle {
  /** Resolves once the server answers. */
  start(): Promise<void>;
  /** An orderly shutdown. */
  stop(): Promise<void>;
  /** SIGKILL. */
  kill(): Promise<void>;
  /** `stop`, then `start`. */
  restart(): Promise<void>;
}

export interface PrivateServer extends Lifecycle {
  /** The name and version of the software. */
  kind: string;
  /** Ends the server at once and deletes its data. Happens anyway when this process ends. */
  remove(): Promise<void>;
}

export interface ServerProcess extends Lifecycle {
  /** The quickest end that leaves nothing behind. */
  abort(): Promise<void>;
  isRunning(): boolean;
}

interface Launch {
  name: string;
  program: string;
  args: string[];
  options?: SpawnOptions;
  /** A file rather than a pipe, so that a busy test process cannot stall the server. */
  logFile: string;
  /** What the server logs once it accepts connections. */
  readyText: string;
  stopSignal?: NodeJS.Signals;
  abortSignal?: NodeJS.Signals;
  /** For a server that is more than one process. */
  beforeKill?(pid: number): Promise<void>;
}

export function serverProcess(launch: Launch): ServerProcess {
  const { name, logFile, stopSignal = "SIGTERM", abortSignal = "SIGKILL" } = launch;
  let child: ChildProcess | undefined;
  const running = () => (child?.exitCode === null && child.signalCode === null ? child : undefined);

  async function start(): Promise<void> {
    if (!running()) {
      const log = openSync(logFile, "w");
      const options: SpawnOptions = { ...launch.options, stdio: ["ignore", log, log] };
      child = spawnWatched(launch.program, launch.args, options, abortSignal);
      closeSync(log);
      await once(child, "spawn");
    }
    await waitUntil(`${name} to start`, async () => {
      const ended = !running();
      const logged = await readFile(logFile, "utf8");
      if (ended) throw new SetupError(`${name} ended while starting:\n${lastLines(logged)}`);
      return logged.includes(launch.readyText);
    });
  }

  async function end(signal: NodeJS.Signals): Promise<void> {
    const victim = running();
    if (victim?.pid === undefined) return;
    const exited = once(victim, "exit");
    if (signal === "SIGKILL") await launch.beforeKill?.(victim.pid);
    victim.kill(signal);
    await exited;
  }

  return {
    start,
    stop: () => end(stopSignal),
    kill: () => end("SIGKILL"),
    abort: () => end(abortSignal),
    restart: () => end(stopSignal).then(start),
    isRunning: () => running() !== undefined,
  };
}

interface Cluster {
  kind: string;
  directory: string;
  processes: ServerProcess[];
  /** Runs once, after the first start. */
  initialize?(): Promise<void>;
  /** Runs after every start, for a server that listens before it is of use. */
  settle?(): Promise<unknown>;
}

/** Starts the processes as one server, and removes them all if that fails. */
export async function startCluster({
  kind,
  directory,
  processes,
  initialize,
  settle,
}: Cluster): Promise<PrivateServer> {
  async function onAll(action: "start" | "stop" | "kill" | "abort"): Promise<void> {
    await Promise.all(processes.map((each) => each[action]()));
  }
  async function start(): Promise<void> {
    await onAll("start");
    await settle?.();
  }
  async function remove(): Promise<void> {
    await onAll("abort");
    await removeScratchDirectory(directory);
  }

  try {
    await onAll("start");
    await initialize?.();
    await settle?.();
  } catch (error) {
    await remove();
    throw error;
  }
  const stop = () => onAll("stop");
  return { kind, start, stop, remove, kill: () => onAll("kill"), restart: () => stop().then(start) };
}

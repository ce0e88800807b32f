// Every process and directory made for a server comes from here, so that the watchdog knows of it.
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const processes = new Map<number, NodeJS.Signals>();
const directories = new Set<string>();
let watchdog: Socket | undefined;

function startWatchdog(): Socket {
  const script = fileURLToPath(new URL("watchdog.mjs", import.meta.url));
  const child = spawn(process.execPath, [script], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
    env: { ...process.env, NODE_OPTIONS: "" },
  });
  child.unref();
  return (child.stdin as Socket).unref();
}

function tellWatchdog(): void {
  watchdog ??= startWatchdog();
  watchdog.write(`${JSON.stringify({ processes: [...processes], directories: [...directories] })}\n`);
}

/**
 * Starts a program in its own process group. Ctrl-C therefore reaches only this process, which never sees its
 * servers fail; the watchdog ends them afterwards with `abortSignal`.
 */
export function spawnWatched(
  program: string,
  args: string[],
  options: SpawnOptions,
  abortSignal: NodeJS.Signals = "SIGKILL",
): ChildProcess {
  const child = spawn(program, args, { ...options, detached: true });
  const { pid } = child;
  if (pid !== undefined) {
    processes.set(pid, abortSignal);
    tellWatchdog();
    child.once("exit", () => {
      processes.delete(pid);
      tellWatchdog();
    });
  }
  return child;
}

export function makeScratchDirectory(name: string, parent = tmpdir()): string {
  const directory = mkdtempSync(join(parent, `mongo2yb-${name}-`));
  directories.add(directory);
  tellWatchdog();
  return directory;
}

export async function removeScratchDirectory(directory: string): Promise<void> {
  await rm(directory, { recursive: true, force: true, maxRetries: 5 });
  directories.delete(directory);
  tellWatchdog();
}

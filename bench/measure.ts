import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const MEASURE = fileURLToPath(new URL("./measure.py", import.meta.url));

/** Of a whole process with its threads; the servers are not counted. */
export interface Figures {
  seconds: number;
  cpuSeconds: number;
  peakMb: number;
}

/** Times a command to its end. One that does not end by itself is killed when `until` resolves. */
export async function measure(
  command: string[],
  until?: (isRunning: () => boolean) => Promise<void>,
): Promise<Figures> {
  const child = spawn("python3", [MEASURE, ...command], { stdio: ["ignore", "pipe", "pipe", "pipe"] });
  const outputs = Promise.all(child.stdio.slice(1).map((stream) => text(stream as Readable)));
  const closed = once(child, "close");
  if (until) await until(() => child.exitCode === null).finally(() => child.kill());
  const [[code], [stdout, stderr, figures]] = await Promise.all([closed, outputs]);
  if (code !== 0 && !child.killed) throw new Error(`${command.join(" ")} exited with ${code}:\n${stderr}${stdout}`);
  return JSON.parse(figures as string);
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] as number) + (sorted[sorted.length >> 1] as number)) / 2;
}

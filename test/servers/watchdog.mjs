// Outlives its parent just long enough to clean up after it. The parent sends the whole list of what it holds on
// each change; standard input closes however the parent ends, SIGKILL included.
// Plain JavaScript, so that it starts without a TypeScript loader.
import { rmSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";

function signalGroup(pid, signal) {
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

let held = { processes: [], directories: [] };
for await (const line of createInterface({ input: process.stdin })) {
  try {
    held = JSON.parse(line);
  } catch {
    // The parent died in mid-line; the list before it stands.
  }
}

let running = held.processes.filter(([pid, signal]) => signalGroup(pid, signal));
for (const deadline = Date.now() + 5000; running.length > 0 && Date.now() < deadline; ) {
  await delay(20);
  running = running.filter(([pid]) => signalGroup(pid, 0));
}
for (const [pid] of running) signalGroup(pid, "SIGKILL");
for (const directory of held.directories) rmSync(directory, { recursive: true, force: true, maxRetries: 5 });

import { type ChildProcess, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { waitFor } from "./wait-for.ts";

export const BUILT_COMMAND = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
const AT_STEP = fileURLToPath(new URL("./at-step.cjs", import.meta.url));

/** So that a test waits less for a process that it has killed. The soak and the benchmark keep the defaults. */
const SHORT_LEASES = process.env.VITEST && {
  MONGO2YB_MIGRATION_LEASESECONDS: "3",
  MONGO2YB_KAFKA_SESSIONTIMEOUTMS: "3000",
};

export interface RunOptions {
  env?: Record<string, string>;
  cwd?: string;
  /** Signals the process when one of its threads reaches this step for the nth time. It then logs "struck at". */
  strike?: { step: string; nth?: number; signal?: "SIGKILL" | "SIGSTOP" | "SIGINT" };
  /** Another entry file than the built one. */
  command?: string;
}

export interface Ended {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
  /** The messages of the log lines, for matching without JSON's escapes. */
  log: string;
  /** Standard output, parsed; undefined if it is not JSON. */
  json: ReturnType<typeof JSON.parse>;
  seconds: number;
}

function parsed(text: string): ReturnType<typeof JSON.parse> {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The built `mongo2yb` command as a process of its own. */
export class Running {
  readonly child: ChildProcess;
  readonly ended: Promise<Ended>;
  stdout = "";
  stderr = "";

  constructor(args: string[], { env, cwd, strike, command = BUILT_COMMAND }: RunOptions = {}) {
    // Tests bring their own authorities, and reading the machine's would slow every start.
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(MONGO2YB_|NODE_(OPTIONS|EXTRA_CA_CERTS)$|PG(PASSWORD|SSL))/.test(name),
    );
    const striking = strike && {
      NODE_OPTIONS: `--require ${JSON.stringify(AT_STEP)}`,
      TEST_AT_STEP: `${strike.step}:${strike.nth ?? 1}:${strike.signal ?? "SIGKILL"}`,
    };
    const startedAt = performance.now();
    this.child = spawn(process.execPath, [command, ...args], {
      cwd,
      env: { ...Object.fromEntries(inherited), ...SHORT_LEASES, ...striking, ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    for (const name of ["stdout", "stderr"] as const) {
      this.child[name]?.setEncoding("utf8").on("data", (text: string) => {
        this[name] += text;
      });
    }
    this.ended = new Promise((resolve) => {
      this.child.on("close", (code, signal) => {
        const { stdout, stderr, log } = this;
        resolve({
          code,
          signal,
          stdout,
          stderr,
          log,
          json: parsed(stdout),
          seconds: (performance.now() - startedAt) / 1000,
        });
      });
    });
  }

  get log(): string {
    return this.stderr
      .split("\n")
      .map((line) => parsed(line)?.msg ?? line)
      .join("\n");
  }

  get isRunning(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  async logs(text: string | RegExp): Promise<void> {
    const isLogged = (): boolean => (typeof text === "string" ? this.log.includes(text) : text.test(this.log));
    await Promise.race([waitFor(`the log line ${text}`, () => isLogged() || !this.isRunning), this.ended]);
    if (!isLogged()) await this.ended;
    if (!isLogged()) throw new Error(`The command ended without logging ${text}:\n${this.log}`);
  }

  /** Sends a signal that ends the process, and waits for that. */
  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<Ended> {
    this.child.kill(signal);
    return this.ended;
  }
}

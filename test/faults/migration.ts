import assert from "node:assert/strict";
import type { Step } from "@mongo2yb/common/runtime";
import type { Ended, Running, RunOptions } from "../harness/command.ts";
import { waitFor } from "../harness/wait-for.ts";
import { set, type World } from "../harness/world.ts";

import type { Results } from "./results.ts";

/** An undefined value leaves the setting at its default. */
export type Settings = Record<string, string | number | undefined>;

const LOG_LINES_SHOWN = 25;

/** The copy of one collection, `orders`, that a fault is aimed at. */
export class Migration {
  private readonly started: { command: string; running: Running }[] = [];

  constructor(
    readonly world: World,
    readonly total: number,
    readonly results: Results,
    /** Given to every command; a case may change them. */
    readonly settings: Settings,
  ) {}

  /** The command may include flags, as in `load --replay --yes`. */
  start(command: string, options?: RunOptions): Running {
    const given = Object.entries(this.settings).flatMap(([key, value]) =>
      value === undefined ? [] : set({ [key]: value }),
    );
    const running = this.world.start(command, given, options);
    this.started.push({ command, running });
    return running;
  }

  /** Starts a command, and returns once it has stopped itself at the step. SIGCONT wakes it. */
  async freezeAt(command: string, step: Step, nth: number): Promise<Running> {
    const running = this.start(command, { strike: { step, nth, signal: "SIGSTOP" } });
    await running.logs(`struck at ${step}`);
    return running;
  }

  async killAt(command: string, step: Step, nth: number): Promise<void> {
    const { signal, log } = await this.start(command, { strike: { step, nth } }).ended;
    assert.deepEqual({ signal, struck: log.includes(`struck at ${step}`) }, { signal: "SIGKILL", struck: true });
  }

  /** Fails if the fault came too late to matter. Returns the rows so far. */
  async assertUnfinished(): Promise<number> {
    const rows = await this.results.rows();
    assert.ok(rows < this.total, `all ${rows} rows were there before the fault`);
    return rows;
  }

  /** Seconds from now until the table has this many rows. */
  async secondsUntilRows(least: number): Promise<number> {
    const from = performance.now();
    await waitFor(`${least} rows`, async () => (await this.results.rows()) >= least, 90_000);
    return Math.round((performance.now() - from) / 100) / 10;
  }

  /** Waits for a command, which must exit with 0 and count every document once. */
  async completes(running: Running): Promise<Ended> {
    const ended = await running.ended;
    assert.equal(ended.code, 0);
    const { read, written, deadLetters } = ended.json.collections[0];
    assert.equal(read, this.total);
    if (written !== null) assert.deepEqual({ written, deadLetters }, { written: this.total, deadLetters: 0 });
    return ended;
  }

  /** `verify` is clean, and the target's own client agrees with it. */
  async prove(): Promise<void> {
    const { results, total } = this;
    const { code, json } = await this.start("verify").ended;
    const { compared, missing, extra, different, deadLetters } = json.collections?.[0] ?? {};
    assert.deepEqual(
      { code, compared, missing, extra, different, deadLetters },
      { code: 0, compared: total, missing: 0, extra: 0, different: 0, deadLetters: 0 },
    );
    assert.equal(await results.rows(), total);
    await results.assertComplete(this.settings["mapping.mode"]);
  }

  logs(): string[] {
    return this.started.map(({ command, running: { child, log } }) => {
      const state = child.exitCode ?? child.signalCode ?? "running";
      return `--- ${command} (${state})\n${log.split("\n").slice(-LOG_LINES_SHOWN).join("\n")}`;
    });
  }
}

import type { CollectionResult, PreparationStatus, SlotStatus, StatusResult } from "@mongo2yb/common/api";
import { count, duration, plural, size } from "@mongo2yb/common/runtime";
import { runStatus, type StatusOptions } from "@mongo2yb/operations";
import { type Command, InvalidArgumentError } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { COLLECTION, counted, listOf } from "../terminal/job-summary.ts";
import { widthOf } from "../terminal/output.ts";
import { type Column, renderTable } from "../terminal/table.ts";
import { wrap } from "../terminal/text.ts";
import { defineCommand, EXIT, type Shell, setAction } from "./command.ts";

const HOME_AND_CLEAR = "\x1b[H\x1b[J";

const COLUMNS: Column<CollectionResult>[] = [
  COLLECTION,
  { title: "Phase", cell: ({ phase }) => phase, isText: true },
  { title: "Done", cell: ({ done, total }) => percent(done, total) },
  counted("Written", "written"),
  { title: "Rate/s", cell: ({ rate }) => count(rate), optional: true },
  { title: "Left", cell: ({ secondsLeft }) => duration(secondsLeft || null), optional: true },
  counted("Lag", "lag"),
  counted("Dead", "deadLetters"),
  { ...counted("Read", "read"), optional: true },
  { ...counted("Changes", "changes"), optional: true },
];

export function addStatus(program: Command, shell: Shell): void {
  const command = defineCommand(program, "status", "Show a job's progress, lag, workers and dead letters", [
    "mongo2yb status --job shop --brokers localhost:9092 \\\n    --to postgresql://yugabyte@localhost:5433/shop --watch",
    "mongo2yb status migration.properties --web 8080",
  ])
    .option("--watch", "keep it fresh until stopped")
    .option("--web <port>", "serve it as a page on 127.0.0.1 until stopped", portNumber);
  setAction<StatusOptions, StatusResult>(command, shell, {
    operation: runStatus,
    adapt: (options) => ({ ...options, watch: options.watch && (options.json ? printJson : redraw) }),
    render: (status, width, { watch, web }) =>
      watch || web !== undefined ? undefined : renderStatus(status, width, Number.POSITIVE_INFINITY),
    exitCode: () => EXIT.complete,
  });
}

function portNumber(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError("Give a port up to 65535, or 0 for any that is free.");
  return Number(text);
}

function printJson(status: StatusResult): void {
  process.stdout.write(`${JSON.stringify(status)}\n`);
}

/** Shows as many collections as the screen has lines for. */
function redraw(status: StatusResult): void {
  const { stdout } = process;
  const lines = stdout.isTTY ? stdout.rows || 24 : Number.POSITIVE_INFINITY;
  let text = "";
  for (let rows = Math.min(lines, status.collections.length); rows >= 0; rows--) {
    text = renderStatus(status, widthOf(stdout), rows);
    if (text.split("\n").length < lines) break;
  }
  stdout.write(`${stdout.isTTY ? HOME_AND_CLEAR : "\n"}${text}\n`);
}

function percent(done: number, total: number): string {
  return `${total > 0 ? Math.floor((100 * done) / total) : 100}%`;
}

function describePreparation({ state, since, foundDifferences }: PreparationStatus): string {
  if (state === "unfinished") return "`cutover --prepare` has begun, and not finished.";
  if (state === "outdated") return "The source was read again after `cutover --prepare`, so run that again.";
  return `Prepared for the cutover as of ${since}${foundDifferences ? ", with differences or dead letters that it will look at again" : ""}.`;
}

function describeSlot({ name, isActive, isLost, retainedBytes }: SlotStatus): string {
  if (isLost) return `The replication slot ${name} is LOST. Go on with --catch-up.`;
  return `The replication slot ${name} holds back ${retainedBytes === null ? "the" : `${size(retainedBytes)} of`} log${isActive ? "" : ", and nobody is reading it"}.`;
}

function renderStatus(
  {
    job,
    phase,
    run,
    done,
    total,
    rate,
    secondsLeft,
    workers,
    collections,
    problems,
    caveats,
    cutoverAt,
    preparation,
    fallback,
    slot,
  }: StatusResult,
  width: number,
  rows: number,
): string {
  const pace = [rate && `${count(rate)}/s`, secondsLeft && `${duration(secondsLeft)} left`];
  const heading = [
    `Job "${job}"${run > 1 ? `, run ${run}` : ""}: ${phase}`,
    `${count(done)} of ${count(total)} (${percent(done, total)})`,
    ...pace,
  ];
  const loaders = workers.loaders ? `, ${plural(workers.loaders.length, "loader")}` : " (add --to to see the load)";
  const isIdle = workers.extractors.length === 0 && workers.loaders?.length === 0;
  const stalled = isIdle && phase !== "complete" && !fallback ? ". Nothing is running this job." : "";
  const urgency = (collection: CollectionResult): number =>
    Number(collection.done < collection.total) + Number(Boolean(collection.deadLetters || collection.lag));
  const shown =
    collections.length <= rows ? collections : collections.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, rows);
  const caveatCount =
    caveats.length > 0 ? [wrap(`${plural(caveats.length, "caveat")}; leave out --watch to list them.`, width)] : [];
  return [
    wrap(heading.filter(Boolean).join(", "), width),
    wrap(`Workers: ${plural(workers.extractors.length, "extractor")}${loaders}${stalled}`, width),
    ...(preparation && !cutoverAt ? [wrap(describePreparation(preparation), width)] : []),
    ...(cutoverAt ? [wrap(`Cut over at ${cutoverAt}: the tables are the application's.`, width)] : []),
    ...(fallback ? [wrap(`The load has ended, and the way back is ${fallback}.`, width)] : []),
    ...(slot ? [wrap(describeSlot(slot), width)] : []),
    ...listOf(problems, width),
    "",
    renderTable(COLUMNS, shown, width),
    ...(shown.length < collections.length ? [`and ${collections.length - shown.length} more`] : []),
    "",
    // A screen that is redrawn has room only for their number.
    ...(Number.isFinite(rows) && process.stdout.isTTY ? caveatCount : renderCaveats(caveats, width)),
  ]
    .join("\n")
    .trimEnd();
}

import { hazardsBeyondCaveats, type PlannedCollection, type PlanOptions, type PlanResult } from "@mongo2yb/common/api";
import { count, plural, printable, size } from "@mongo2yb/common/runtime";
import { runPlan } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { COLLECTION, listOf } from "../terminal/job-summary.ts";
import { type Column, renderTable } from "../terminal/table.ts";
import { wrap } from "../terminal/text.ts";
import { renderUsage } from "../terminal/usage.ts";
import { defineCommand, EXIT, type Shell, setAction, TODO_FLAG } from "./command.ts";

const STATEMENTS_SHOWN = 10;

const COLLECTIONS: Column<PlannedCollection>[] = [
  COLLECTION,
  { title: "Documents", cell: ({ documents }) => count(documents) },
  { title: "Size", cell: ({ bytes }) => size(bytes) },
  { title: "Ranges", cell: ({ ranges }) => count(ranges), optional: true },
  { title: "Table", cell: ({ table }) => table, isText: true, optional: true },
];

const TOPICS: Column<PlannedCollection>[] = [
  { title: "Topic", cell: ({ topic }) => topic ?? "", isText: true },
  { title: "Partitions", cell: ({ partitions }) => count(partitions) },
  { title: "Disk a replica", cell: ({ topicBytes }) => size(topicBytes) },
];

export function addPlan(program: Command, shell: Shell): void {
  const command = defineCommand(program, "plan", "Check connections and show what would be done; changes nothing", [
    "mongo2yb plan --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
    "mongo2yb plan migration.properties --ddl > tables.sql",
  ])
    .option("--follow", "also check all that following needs")
    .option("--ddl", "print only the SQL that creates the tables")
    .option("--report <file>", "also write the plan as one HTML page")
    .option("--save-schema <file>", "save the layout, to edit and load by")
    .option(...TODO_FLAG);
  setAction<PlanOptions & { ddl?: boolean }, PlanResult>(command, shell, {
    operation: runPlan,
    render: (result, width, { ddl }) => (ddl ? renderDdl(result) : renderPlan(result, width)) || undefined,
    exitCode: ({ ok, checks }) => {
      for (const check of checks) if (!check.ok) shell.output.error(check.detail);
      if (ok) return EXIT.complete;
      return checks.some(({ code }) => code === "failed") ? EXIT.failed : EXIT.refused;
    },
  });
}

function totalOf(collections: PlannedCollection[]): string {
  const sum = (field: "documents" | "bytes" | "topicBytes"): number =>
    collections.reduce((total, collection) => total + (collection[field] ?? 0), 0);
  const disk = sum("topicBytes") > 0 ? `, and about ${size(sum("topicBytes"))} in Kafka for each replica` : "";
  return `In all: ${plural(collections.length, "collection")}, ${plural(sum("documents"), "document")}, ${size(sum("bytes"))}${disk}.`;
}

/** A name must reach the database as it is, so control characters are escaped only for a terminal. */
function renderDdl({ ddl, afterLoad }: PlanResult): string {
  const later = afterLoad.flatMap((statement) => `${statement};`.split(/[\r\n]+/).map((line) => `-- ${line}`));
  const heading = "-- After the load. mongo2yb runs these only on tables that it created itself.";
  const text = [
    ...ddl.map((statement) => `${statement};`),
    ...(later.length > 0 ? [[heading, ...later].join("\n")] : []),
  ].join("\n\n");
  return process.stdout.isTTY ? printable(text) : text;
}

/** On a terminal, hundreds of statements would push the rest of the plan out of sight. */
function renderSomeDdl(result: PlanResult, width: number): string {
  const most = Number.isFinite(width) ? STATEMENTS_SHOWN : Number.POSITIVE_INFINITY;
  const [ddl, afterLoad] = [result.ddl.slice(0, most), result.afterLoad.slice(0, most)];
  const more = result.ddl.length + result.afterLoad.length - ddl.length - afterLoad.length;
  const rest = more > 0 ? `\n\n${wrap(`And ${plural(more, "more statement")}; --ddl prints all.`, width)}` : "";
  return printable(renderDdl({ ...result, ddl, afterLoad })) + rest;
}

function renderPlan(result: PlanResult, width: number): string {
  const { job, ok, checks, collections, caveats } = result;
  const hazards = hazardsBeyondCaveats(result);
  const checked = checks.map((check) => `${check.name}: ${check.ok ? check.detail : "FAILED"}`);
  const sections = [
    [`Plan for the job "${job}"`, ...listOf(checked, width)].join("\n"),
    collections.length > 0 && renderTable(COLLECTIONS, collections, width),
    collections.length > 1 && wrap(totalOf(collections), width),
    collections.some(({ topic }) => topic) && renderTable(TOPICS, collections, width),
    renderSomeDdl(result, width),
    [...renderUsage(result, width), ...renderCaveats(caveats, width)].join("\n").trimEnd(),
    hazards.length > 0 && ["Hazards", ...listOf(hazards, width)].join("\n"),
    wrap(
      ok
        ? "Nothing was changed. `mongo2yb migrate` with the same options does the copy."
        : "Nothing was changed. A check failed:",
      width,
    ),
  ];
  return sections.filter(Boolean).join("\n\n");
}

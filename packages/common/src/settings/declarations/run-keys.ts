import { CAVEAT_KINDS } from "../../api/caveat-kinds.ts";
import * as types from "../value-types.ts";
import type { Declarations } from "./declaration.ts";

export const MAX_JOB_NAME = 100;

export const RUN_KEYS = {
  "migration.jobId": {
    type: types.matching(new RegExp(`^[\\w-]{1,${MAX_JOB_NAME}}$`), `up to ${MAX_JOB_NAME} letters, digits, - and _`),
    doc: "The job's name. Same as `--job`.",
    unset: "the database's, plus the collection's where just one is named",
  },
  "migration.workers": {
    type: types.wholeNumber(1, 256),
    doc: "Threads in this process. Same as `--workers`.",
    unset: "from the core count",
  },
  "migration.retrySeconds": {
    type: types.wholeNumber(0),
    doc: "How long a transient fault is retried before the run stops.",
    default: "300",
  },
  "migration.leaseSeconds": {
    type: types.positiveNumber(),
    doc: "How long a process that has died holds up those that want to change tables, to run its job without Kafka, or to go on loading a MongoDB target.",
    default: "5",
  },
  "migration.checkpoint.keyspace": {
    type: types.text,
    doc: "The target's schema for bookkeeping.",
    default: "mongo2yb",
  },
  "migration.validation.enabled": {
    type: types.flag,
    doc: "Checks the row counts at the end of a run.",
    default: "true",
  },
  "cdc.deletes": {
    type: types.oneOf(["apply", "ignore"]),
    doc: "Whether a deleted document's row is deleted by following or by a catch-up. The load keeps the value last given.",
    default: "apply",
  },
  "cdc.onDrop": {
    type: types.oneOf(["stop", "ignore", "truncate"]),
    doc: "What happens when a followed collection is dropped or renamed.",
    default: "stop",
  },
  "cutover.accept": {
    type: types.someOf(CAVEAT_KINDS),
    doc: "The kinds of caveat that do not stand in the way of a cutover. Same as `--accept`.",
  },
  "deadLetters.max": { type: types.wholeNumber(0), doc: "The load stops past this many.", default: "10000" },
  "deadLetters.retryMinutes": {
    type: types.positiveNumber(),
    doc: "While following, dead letters are tried again after this long.",
    default: "10",
  },
  "deadLetters.maxRetries": { type: types.wholeNumber(0), doc: "How often each is tried again.", default: "500" },
  "metrics.port": { type: types.wholeNumber(0, 65_535), doc: "Serves Prometheus `/metrics` and `/healthz`." },
  "metrics.host": { type: types.text, doc: "The address that they are served on.", default: "127.0.0.1" },
  "log.level": {
    type: types.oneOf(["debug", "info", "warn", "error", "silent"], { warn: /^warning$/i, debug: /^trace$/i }),
    doc: "The least important messages to print.",
    default: "info",
  },
} as const satisfies Declarations;

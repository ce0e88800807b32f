// The library's types. They import nothing, so the published declarations stand alone. Fields are only ever added.

export interface Options {
  /** `mongodb://host/database`, `postgresql://user@host:5432/database`, or the path of a dump, an export or a Datastream folder. */
  from?: string | undefined;
  /** `postgresql://user:password@host:5433/database`, or `mongodb://host/database`. */
  to?: string | undefined;
  /** `host:port` of some Kafka brokers. Without any, records pass within this process. */
  brokers?: string | readonly string[] | undefined;
  job?: string | undefined;
  /** Names, in which `*` stands for any text. Default: all. */
  collections?: readonly string[] | undefined;
  workers?: number | undefined;
  /** Any setting, by the key that it has in a properties file. */
  settings?: Readonly<Record<string, string | number | boolean>> | undefined;
  /** The path of a properties file. */
  file?: string | undefined;
  /** Where `MONGO2YB_*` variables are looked up. Default: `process.env`. */
  env?: Readonly<Record<string, string | undefined>> | undefined;
  /** Allows what the command would ask about: a restart, a replay, undoing the application's writes. */
  yes?: boolean | undefined;
  /** Finishes the batch in hand, then stops: a following call resolves, any other rejects. */
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
  onLog?: ((entry: LogEntry) => void) | undefined;
}

export interface ExtractOptions extends Options {
  /** Go on with the source's changes until the signal aborts. */
  follow?: boolean | undefined;
  /** Read everything again, and remove the rows of documents that are gone. */
  catchUp?: boolean | undefined;
}

export interface TodoOptions extends Options {
  /** A file to write the SQL to that is left to the user, such as foreign keys. */
  todo?: string | undefined;
}

export interface PlanOptions extends TodoOptions {
  /** Also check all that following needs. */
  follow?: boolean | undefined;
  /** A file to save the layout to, for `mapping.schemaFile`. */
  saveSchema?: string | undefined;
  /** A file to write the plan to, as one HTML page. */
  report?: string | undefined;
}

export interface LoadOptions extends TodoOptions {
  follow?: boolean | undefined;
  /** Empty this load's tables and load the topics again. */
  replay?: boolean | undefined;
}

export interface MigrateOptions extends ExtractOptions, TodoOptions {
  /** Forget the job, empty the tables that it filled, and copy afresh. */
  restart?: boolean | undefined;
}

export interface VerifyOptions extends Options {
  /** Compare only this many documents of each collection. */
  sample?: number | undefined;
  repair?: boolean | undefined;
}

/** What every call rejects with. The message names the cause, and on its next line the fix. */
export interface MigrationError extends Error {
  /** After `refused`, nothing was changed. */
  code: "refused" | "failed" | "interrupted";
}

/** Something that the application would miss after the switch. */
export interface Caveat {
  /** The first three make a cutover unsafe, until they are mended or accepted. */
  kind: "left-out" | "not-copied" | "unique" | "rounded" | "index" | "info";
  namespace: string;
  detail: string;
  /** The statement that mends it, if one does. */
  sql: string | null;
}

/** A field whose values are ids of a collection. */
export interface FoundReference {
  namespace: string;
  /** A dotted path, with `[]` after each array. */
  field: string;
  /** The namespace that it refers to. */
  to: string;
  /** How many values were looked up, and how many of those no document has as its id. */
  values: number;
  dangling: number;
  /** From 0 to 1. */
  danglingShare: number;
  /** The counts are of all values, and not of a sample. */
  exact: boolean;
  /** False where small numbers may be ids by mere chance, or another collection has the same ids. */
  certain: boolean;
}

/** An index that only a query with these very expressions can use. */
export interface IndexExpression {
  namespace: string;
  table: string;
  /** Its name in MongoDB. */
  index: string;
  expressions: string[];
  /** What a query's conditions must imply, if it is a partial index. */
  where: string | null;
}

/** How to join and query the tables. */
export interface TableUsage {
  references: FoundReference[];
  indexExpressions: IndexExpression[];
}

/** A replication slot, by which an SQL database keeps its changes for a job. */
export interface SlotStatus {
  name: string;
  /** Somebody is reading it. */
  isActive: boolean;
  /** The server no longer has all the changes. */
  isLost: boolean;
  /** How much log the server keeps for it. Null where it does not tell. */
  retainedBytes: number | null;
}

export interface LogEntry {
  level: "debug" | "info" | "warn";
  message: string;
}

export type Phase = "extracting" | "extracted" | "loading" | "following" | "verifying" | "complete";

/** How fast something goes. Both are null until that is known. */
export interface Pace {
  /** Documents a second. */
  rate: number | null;
  secondsLeft: number | null;
}

export interface CollectionProgress extends Pace {
  namespace: string;
  phase: Phase;
  /** Documents dealt with, of about `total`. */
  done: number;
  total: number;
}

export interface Progress extends Pace {
  job: string;
  phase: Phase;
  done: number;
  total: number;
  collections: CollectionProgress[];
}

/** Totals for the job so far; null for what this call cannot know. */
export interface CollectionResult extends CollectionProgress {
  topic: string | null;
  table: string | null;
  childTables: string[];
  read: number;
  written: number | null;
  deadLetters: number | null;
  /** Documents that the transform dropped. */
  dropped: number | null;
  /** Changes applied, or for `extract`, published. */
  changes: number;
  /** Records skipped because the target had the same or a newer version. */
  stale: number | null;
  /** Records in Kafka that are not loaded yet. */
  lag: number | null;
  /** Documents with a string that is stored as `$rawString`. */
  rawStrings: number | null;
  /** Documents that an incremental run cannot follow, as their incremental field is missing or of another type. */
  unmarked: number;
  /** By path: values that their column could not hold exactly. */
  misfits: Record<string, number>;
  /** By path: fields without a column, kept in `_extra`. */
  unforeseen: Record<string, number>;
  /** By path: fields without a column in a table that has no `_extra`. */
  leftOut: Record<string, number>;
  /** By path: values rounded to a declared type. */
  rounded: Record<string, number>;
  indexes: string[];
  skippedIndexes: { index: string; reason: string }[];
}

export interface JobResult extends Progress, TableUsage {
  /** No dead letters, and the counts agree. */
  ok: boolean;
  /** The number of the job's newest run. */
  run: number;
  /** There was nothing left to do when the call began. */
  alreadyComplete: boolean;
  collections: CollectionResult[];
  skipped: { name: string; reason: string }[];
  problems: string[];
  /** In the final result only, not in progress reports. */
  caveats: Caveat[];
  /** The job has every write to the source up to this time, in ISO 8601, once it is complete. */
  dataAsOf: string;
  /** When a cutover found it safe to switch. The tables have been the application's since. */
  cutoverAt: string | null;
  /** Set if `migrate` did not read the source, because the job had read it before: says how old the data is. */
  staleness: string | null;
}

export interface CollectionVerdict {
  namespace: string;
  /** Null for a collection that was created after the job was planned. */
  table: string | null;
  compared: number;
  missing: number;
  extra: number;
  different: number;
  /** Documents that were set aside, and so are not lost. */
  deadLetters: number;
  dropped: number;
  /** Documents that kept changing while they were compared. */
  changing: number;
  repaired: number;
  examples: { kind: "missing" | "extra" | "different"; id: string; path?: string }[];
}

export interface VerifyResult {
  job: string;
  /** No dead letters, and no differences that were not repaired. */
  ok: boolean;
  sampled: boolean;
  collections: CollectionVerdict[];
  caveats: Caveat[];
  /** What a repair would add, overwrite and delete, if it has anything to do. */
  advice: string | null;
  /** Where this repair kept a copy of the rows that it deleted or overwrote. */
  savedRows: { table: string; rows: number } | null;
}

export interface PlannedCollection {
  namespace: string;
  kind: "collection" | "view" | "timeseries";
  documents: number;
  bytes: number;
  ranges: number;
  topic: string | null;
  partitions: number;
  /** One uncompressed replica of the topic. */
  topicBytes: number | null;
  table: string;
  childTables: string[];
}

export interface PlanResult extends TableUsage {
  job: string;
  /** Every check passed. Hazards do not count. */
  ok: boolean;
  /** A check that failed has the `code` with which `migrate` would reject. */
  checks: { name: string; ok: boolean; detail: string; code?: MigrationError["code"] }[];
  collections: PlannedCollection[];
  skipped: { name: string; reason: string }[];
  /** The statements that create the tables. */
  ddl: string[];
  /** The statements that follow the load. */
  afterLoad: string[];
  hazards: string[];
  /** Collections of which some `documents` do not fit their table. `sampled` is null if the load has begun, and has set them aside. */
  deadLetters: { namespace: string; documents: number; sampled: number | null }[];
  caveats: Caveat[];
}

export interface StatusResult extends JobResult {
  /** As `host-process`, and with Kafka the thread. `loaders` is null without a target to name their group. */
  workers: { extractors: string[]; loaders: string[] | null };
  /** The job applies the source's changes. */
  follows: boolean;
  /** The largest group first. */
  deadLetterReasons: { namespace: string; reason: string; count: number }[];
  /** Of `cutover --prepare`. Null before the first. */
  preparation: PreparationStatus | null;
  /** Of the way back, after `cutover --fallback`. */
  fallback: "recording" | "finished" | "abandoned" | null;
  /** Of a job that follows an SQL source, or that records for a fall-back. */
  slot: SlotStatus | null;
}

export interface PreparationStatus {
  /** `unfinished` is one that is running, or was killed. `outdated` is one from before the job's newest run. */
  state: "unfinished" | "finished" | "outdated";
  /** A cutover compares the documents that were written since, in ISO 8601. Null until one has finished. */
  since: string | null;
  /** Whether it, or a later comparison, found differences or dead letters, at which the cutover looks again. */
  foundDifferences: boolean;
}

import type { CollectionPlan, CollectionProfile, SourceIdentity } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import { describeDifferences, type Settings } from "@mongo2yb/common/settings";

/** Checkpoints, shadows and dead letters belong to one epoch of one load. Each replay or restart begins another. */
export interface Epoch {
  /** The load's. */
  readonly id: string;
  readonly epoch: number;
}

/** One job's records going into one set of tables. */
export interface Load extends Epoch {
  job: string;
  planId: string;
  transport: Transport["kind"];
  /** What the job reads, so that `verify` needs no job log. */
  source: SourceIdentity;
  sourceSettings: Record<string, string>;
  /** The settings that say where the documents go. */
  destination: Record<string, string>;
  mapping: Record<string, string>;
  /** `cdc.deletes` as it was last given. */
  deletes: "apply" | "ignore";
  /** The loaders' consumer group. */
  group: string;
  /** The newest run when a loader last started. */
  run: number;
  followed: boolean;
  cutover?: Cutover;
}

/** A safe cutover, since which the tables are the application's. */
export interface Cutover {
  /** ISO 8601 */
  at: string;
  /** The newest run whose reads may be loaded. A later one waits until the user has been asked. */
  run: number;
  /** Whether that run may delete and overwrite rows, rather than only add those that are missing. */
  overwrites: boolean;
  /** Set by `cutover --fallback`. Nothing is loaded from then on, or the writes of the way back would come forward again. */
  fallback?: FallbackState;
}

export type FallbackState = "recording" | "finished" | "abandoned";

export interface LoadedCollection {
  plan: CollectionPlan;
  /** Which collection the name meant in the source, by which a command can tell another server. */
  uuid?: string;
  /** The job that has the table now. */
  takenBy?: string;
  /** Set once keys, indexes and statistics are made. */
  finished?: Finished;
}

export interface Finished {
  indexes: string[];
  skipped: { index: string; reason: string }[];
  /** Why the database would not make an index or key, by its name. */
  failures?: Record<string, string>;
  /** What the source had when these were built ahead of the cutover, so that what it has dropped since can go too. */
  builtFor?: Pick<CollectionProfile, "indexes" | "validator">;
}

/** The settings, filled in with what the load remembers. */
export function settingsOf(load: Load, settings: Settings): Settings {
  return settings.withRemembered({ ...load.destination, ...load.mapping, "cdc.deletes": load.deletes });
}

export function refuseOtherMapping(load: Load, settings: Settings): void {
  const differences = settings.differences("mapping", load.mapping);
  if (differences.length === 0) return;
  const again = load.transport === "kafka" ? "`mongo2yb load --replay`" : "`mongo2yb migrate --restart`";
  throw new Refusal(
    `The job "${load.job}" was loaded with another mapping: ${describeDifferences(differences)}.`,
    `Leave that setting out to go on, load again with ${again}, or load into another table.target.schema.`,
  );
}

export function superseded(): Failure {
  return new Failure(
    "This load was replayed, restarted or cleaned by another process, or another job took over its table, so this loader stops.",
    "Run the command again to join the new load.",
  );
}

/** Stops a loader that was running at a `cutover --fallback`, and refuses any other. */
export function refuseEnded({ job, cutover }: Load): void {
  if (!cutover?.fallback) return;
  throw new Refusal(
    `The load of the job "${job}" was ended for good by \`cutover --fallback\` at ${cutover.at}.`,
    cutover.fallback === "recording"
      ? "Carry changes back with `mongo2yb fallback`. To begin afresh, first give it --finish or --abandon."
      : "To begin afresh, use `mongo2yb migrate --restart`.",
  );
}

/** For a collection that joins a load after its cutover. The setting was meant for the rows that were there before. */
export function refuseTakingOver(
  cutover: Cutover | undefined,
  setting: string,
  action: "empty" | "overwrite",
  table: string,
): void {
  if (!cutover) return;
  throw new Refusal(
    `${sinceCutover(cutover)}, so ${setting} does not ${action} ${table} for a collection that is new since. It was left as it is.`,
    "Give that collection another place with collection.<name>.table.target.table, or copy it in a job of its own.",
  );
}

/** How each warning about undoing the application's writes begins. */
export function sinceCutover({ at }: Cutover): string {
  return `Since the cutover at ${at}, the tables are the application's`;
}

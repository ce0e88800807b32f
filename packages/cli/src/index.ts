import type {
  ExtractOptions,
  JobResult,
  LoadOptions,
  MigrateOptions,
  PlanOptions,
  PlanResult,
  MigrationError as Rejection,
  VerifyOptions,
  VerifyResult,
} from "@mongo2yb/common/api";
import { Mongo2ybError } from "@mongo2yb/common/runtime";
import { invoke, runExtract, runLoad, runMigrate, runPlan, runVerify } from "@mongo2yb/operations";

export type * from "@mongo2yb/common/api";

export type MigrationError = Rejection;

/** The class of what every call rejects with, for `instanceof`. */
export const MigrationError: new (code: Rejection["code"], message: string) => Rejection = Mongo2ybError;

/** Copies the source into the target, and checks the counts. Calling it again continues. */
export function migrate(options: MigrateOptions): Promise<JobResult> {
  return invoke(options, runMigrate);
}

/** Publishes the source to Kafka. */
export function extract(options: ExtractOptions): Promise<JobResult> {
  return invoke(options, runExtract);
}

/** Loads a job's topics into the target. */
export function load(options: LoadOptions): Promise<JobResult> {
  return invoke(options, runLoad);
}

/** Compares every document with its row. */
export function verify(options: VerifyOptions): Promise<VerifyResult> {
  return invoke(options, runVerify);
}

/** Checks connections and rights, and works out what a migration would do. Changes nothing. */
export function plan(options: PlanOptions): Promise<PlanResult> {
  return invoke(options, runPlan);
}

import { channel } from "node:diagnostics_channel";

/** The moments between which a process may die without harm. */
export type Step =
  | "read"
  | "partPublished"
  | "published"
  | "progressRecorded"
  | "fenced"
  | "rowsWritten"
  | "committed"
  | "offsetsCommitted"
  | "comparisonSaved"
  | "epochCommitted"
  | "tablesEmptied";

const steps = channel("mongo2yb:step");

/** Tells subscribers of the diagnostics channel, such as tracers and the fault tests. */
export function reached(step: Step): void {
  steps.publish(step);
}

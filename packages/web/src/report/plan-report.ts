import type { PlanResult } from "@mongo2yb/common/api";
import type { CollectionPlan, Outline } from "@mongo2yb/common/job";

/** What was found in a collection, and what becomes of it. */
export interface Shape {
  plan: CollectionPlan;
  outline: Outline;
}

/** What the report shows beyond the result of `plan`. */
export interface PlanDetails {
  /** In the order of the result's collections. */
  shapes: Shape[];
  todo: string;
}

/** The details are missing if the source could not be read. */
export interface PlanReport extends PlanResult, Partial<PlanDetails> {
  /** ISO 8601 */
  madeAt: string;
  hasTarget: boolean;
}

/** By place and not by name, which may be any text. */
export function anchorOf(index: number): string {
  return `collection-${index + 1}`;
}

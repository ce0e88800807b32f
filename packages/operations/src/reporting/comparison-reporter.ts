import type { CollectionProgress } from "@mongo2yb/common/api";
import type { LoadedCollection } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { PaceMeter } from "./pace.ts";

const REPORT_EVERY_MS = 250;

/** Tells the caller how far a comparison has come. */
export class ComparisonReporter {
  private readonly meter = new PaceMeter();
  private readonly counts = new Map<string, { done: number; expected: number }>();
  private reportedAt = 0;

  constructor(
    private readonly call: Invocation,
    collections: LoadedCollection[],
    sample = Number.POSITIVE_INFINITY,
  ) {
    for (const { plan } of collections)
      this.counts.set(plan.namespace, { done: 0, expected: Math.min(plan.estimatedDocuments, sample) });
  }

  /** `expected` is given where only some documents are compared. */
  note({ plan: { namespace } }: LoadedCollection, done: number, expected?: number): void {
    this.counts.set(namespace, { done, expected: expected ?? this.counts.get(namespace)?.expected ?? 0 });
    if (performance.now() - this.reportedAt < REPORT_EVERY_MS) return;
    this.reportedAt = performance.now();
    const collections = [...this.counts].map(([name, counts]) => ({
      namespace: name,
      ...this.progressOf(name, counts.done, Math.max(counts.done, counts.expected)),
    }));
    const sum = (field: "done" | "total"): number =>
      collections.reduce((total, collection) => total + collection[field], 0);
    this.call.options.onProgress?.({
      job: this.call.job,
      ...this.progressOf("", sum("done"), sum("total")),
      collections,
    });
  }

  private progressOf(name: string, done: number, total: number): Omit<CollectionProgress, "namespace"> {
    return { phase: "verifying", done, total, ...this.meter.measure(name, done, total - done) };
  }
}

import type { PreparationStatus } from "@mongo2yb/common/api";
import type { Run } from "@mongo2yb/common/job";
import type { OpenLoad } from "@mongo2yb/loader";

export async function preparationStatusOf(open: OpenLoad, run: Pick<Run, "number">): Promise<PreparationStatus | null> {
  const preparations = [...(await open.readPreparations()).values()];
  if (preparations.length === 0) return null;
  const finished = preparations.flatMap((preparation) => preparation.finished ?? []);
  const isUnfinished = finished.length < preparations.length || preparations.some(({ underWay }) => underWay);
  return {
    state: isUnfinished
      ? "unfinished"
      : finished.every(({ baseline }) => baseline.run === run.number)
        ? "finished"
        : "outdated",
    since: finished.map(({ baseline }) => baseline.at).sort()[0] ?? null,
    foundDifferences: finished.some(({ keys }) => keys?.length !== 0),
  };
}

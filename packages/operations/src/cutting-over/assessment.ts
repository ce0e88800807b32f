import type { Caveat, CollectionVerdict } from "@mongo2yb/common/api";
import { plural } from "@mongo2yb/common/runtime";
import type { Assessment } from "@mongo2yb/loader";
import type { Pipeline } from "../comparing/lag.ts";

/** No comparison finds the dead letter of a document that is gone, though with cdc.deletes=ignore its row is wanted. */
export async function assessWithVerdicts({ open, log }: Pipeline, verdicts: CollectionVerdict[]): Promise<Assessment> {
  const assessment = await open.assess(log);
  const groups = open.load.deletes === "ignore" ? await open.target.state.groupDeadLetters(open.load) : [];
  const caveats = verdicts.flatMap(({ namespace, deadLetters }): Caveat[] => {
    const stored = groups.reduce((sum, group) => sum + (group.namespace === namespace ? group.documents : 0), 0);
    const detail = `the source has deleted the documents of ${plural(stored - deadLetters, "dead letter")}, which cdc.deletes=ignore would have kept; \`mongo2yb dead-letters list --out FILE\` saves them`;
    return stored > deadLetters ? [{ kind: "not-copied", namespace, detail, sql: null }] : [];
  });
  return { ...assessment, caveats: [...caveats, ...assessment.caveats] };
}

// A file of events may be deleted or mended once it is loaded, so its dead letters cannot be told from the source alone.

import { parseHeader } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { CollectionPair } from "./documents.ts";

/**
 * Counts the stored dead letters, apart from those of an unreadable event that its file no longer has. With `repairs`,
 * these are deleted. `found` has the record keys of the dead letters that the comparison came across.
 */
export async function countEventDeadLetters(
  { reader, to }: CollectionPair,
  found: Set<string | undefined>,
  repairs: boolean,
  context: RunContext,
): Promise<number> {
  let count = 0;
  for await (const page of to.state.readDeadLetters(to.load)) {
    for (const { key, recordKey, header, partition } of page.filter(({ topic }) => topic === to.plan.topic)) {
      const wasUnreadable = parseHeader(header ?? "")?.flaw === "unreadable" && !found.has(String(recordKey));
      const isMended = wasUnreadable && (await reader.hasFileOf?.(String(recordKey)));
      if (!isMended) count++;
      else if (repairs) {
        await to.transaction(partition, context, async (transaction) => {
          await transaction.fence(undefined, 0);
          await transaction.deleteDeadLetters([key]);
        });
      }
    }
  }
  return count;
}

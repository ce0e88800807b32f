import { contentOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Item } from "@mongo2yb/loader";
import { compareItems, type Finding } from "./compare.ts";
import { readByKeys, type Subject } from "./documents.ts";
import { deleteOf, idsPresent, ownedTables } from "./extras.ts";

const ROUNDS = 5;

/** The documents as they are now; a delete stands for each that is gone. */
export async function readAgain(subject: Subject, keys: string[], context: RunContext): Promise<Map<string, Item>> {
  const time = await subject.now(context);
  const items = new Map(keys.map((key) => [key, deleteOf(key, time)]));
  await readByKeys(subject, keys, time, context, (key, item) => item.dropped ?? items.set(key, item));
  return items;
}

/** What is wrong with the rows of these documents and deletes. */
export async function compareAgain(
  subject: Subject,
  items: Map<string, Item>,
  context: RunContext,
): Promise<Finding[]> {
  const { to } = subject;
  const isGone = (item: Item): boolean => item.stamp?.operation === "delete";
  const { findings } = await compareItems(
    to,
    [...items.values()].filter((item) => !isGone(item)),
    true,
    context,
  );
  const gone = new Map([...items].filter(([, item]) => isGone(item)).map(([key]) => [to.mapper.idOfKey(key), key]));
  if (gone.size === 0) return findings;
  const present = new Set<string>();
  for (const table of ownedTables(subject)) {
    for (const id of await idsPresent(
      subject,
      table,
      [...gone.keys()].filter((id) => id !== undefined),
    ))
      present.add(id);
  }
  const extra = [...present].map(
    (id): Finding => ({ kind: "extra", key: gone.get(id), rowKey: [id], item: items.get(gone.get(id) ?? "") }),
  );
  return [...findings, ...extra];
}

/**
 * While changes flow, a row may just be late. A difference counts only if it is still there after the target has
 * caught up, and the document stood still meanwhile. `changing` counts those that never stood still.
 */
export async function lookAgain(
  subject: Subject,
  suspects: Finding[],
  catchUp: (context: RunContext) => Promise<void>,
  context: RunContext,
): Promise<{ confirmed: Finding[]; changing: number }> {
  const confirmed = suspects.filter(({ key }) => key === undefined);
  let open = await readAgain(
    subject,
    suspects.flatMap(({ key }) => key ?? []),
    context,
  );
  // A document can change and change back between two reads, so it has to stand still twice running.
  let stoodStill = new Set<string | undefined>();
  for (let round = 0; round < ROUNDS && open.size > 0; round++) {
    await catchUp(context);
    const findings = await compareAgain(subject, open, context);
    const later = await readAgain(
      subject,
      findings.flatMap(({ key }) => key ?? []),
      context,
    );
    const still = new Set<string | undefined>();
    for (const finding of findings) {
      const [before, after] = [open.get(finding.key ?? ""), later.get(finding.key ?? "")];
      if (before && after && !contentOf(before).equals(contentOf(after))) continue;
      still.add(finding.key);
      if (!stoodStill.has(finding.key)) continue;
      confirmed.push({ ...finding, item: after });
      later.delete(finding.key ?? "");
    }
    open = later;
    stoodStill = still;
  }
  return { confirmed, changing: open.size };
}

import { keyTextOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { CountedNote, Destination, Item } from "@mongo2yb/loader";

/** A document or row that is not as it should be. */
export interface Finding {
  kind: "missing" | "different" | "extra" | "deadLetter";
  /** The document's record key; missing for a row that no document could have. */
  key: string | undefined;
  /** The document, or for an extra row the delete that removes it. */
  item?: Item;
  /** An extra row's key columns. */
  rowKey?: string[];
  path?: string;
}

export interface Compared {
  findings: Finding[];
  /** For each table, the number of rows that these documents should have. */
  rows: number[];
  notes: CountedNote[];
}

/** Compares documents with their rows. With `hasDeadLetters`, those that are dead letters are reported as such. */
export async function compareItems(
  to: Destination,
  items: Item[],
  hasDeadLetters: boolean,
  context: RunContext,
): Promise<Compared> {
  const keys = hasDeadLetters ? items.map((item) => to.documentKeyOf(item)) : undefined;
  const deadLetters = keys && (await to.state.findDeadLetters(to.load, to.plan.topic, keys));
  const setAside = new Set(deadLetters?.size ? items.filter((item) => deadLetters.has(to.documentKeyOf(item))) : []);
  const loaded = setAside.size > 0 ? items.filter((item) => !setAside.has(item)) : items;
  const { differences, rows, notes } = await to.store.compare(loaded, context);
  const found = [...differences, ...[...setAside].map((item) => ({ kind: "deadLetter" as const, item }))];
  return { findings: found.map((finding) => ({ ...finding, key: keyTextOf(finding.item) })), rows, notes };
}

/** A row may be extra because its delete is a dead letter. */
export async function countDeadLetters(to: Destination, findings: Finding[]): Promise<number> {
  const deletes = findings.flatMap(({ kind, item }) => (kind === "extra" && item ? [to.documentKeyOf(item)] : []));
  const refused = deletes.length > 0 ? (await to.state.findDeadLetters(to.load, to.plan.topic, deletes)).size : 0;
  return refused + findings.filter(({ kind }) => kind === "deadLetter").length;
}

import type { CollectionVerdict } from "@mongo2yb/common/api";
import { contentOf, keyOf, keyTextOf, type Page } from "@mongo2yb/common/records";
import {
  Backoff,
  ByteBudget,
  Mutex,
  type RunContext,
  stopIfAsked,
  type Task,
  together,
} from "@mongo2yb/common/runtime";
import { type CountedNote, type Item, itemOf, mergeNotes } from "@mongo2yb/loader";
import { compareItems, type Finding } from "./compare.ts";
import { type CollectionPair, itemsOfPage } from "./documents.ts";
import { canLookUpRows, extrasByLookup, extrasBySubtraction } from "./extras.ts";
import { type RepairScope, repair } from "./repair.ts";
import { lookAgain } from "./second-look.ts";

const PAGES_AT_ONCE = 3;
/** For the pages of all collections. The largest documents are then compared one at a time. */
const inFlight = new ByteBudget(16 << 20);
const KINDS = ["missing", "different", "extra"];
const EXAMPLES_OF_EACH_KIND = 5;
/** Findings are dealt with whenever this many have piled up, which bounds the memory. */
const MOST_OPEN_FINDINGS = 5000;
const MOST_OPEN_BYTES = 8 << 20;

export interface VerifyRequest {
  /** Compare only this many documents, and as many rows. */
  sample: number | undefined;
  repair: RepairScope | undefined;
  /** Whether the collection has any dead letters. */
  hasDeadLetters: boolean;
  /** Rows whose documents are gone are wanted, as with cdc.deletes=ignore. */
  keepsDeleted: boolean;
  /** For a job that follows changes: waits until the target has those made up to now. */
  waitForLag: ((context: RunContext) => Promise<void>) | undefined;
  onProgress(compared: number): void;
}

export interface Verdict extends Omit<CollectionVerdict, "namespace" | "table"> {
  /** What the mapping noted about the documents. */
  notes: CountedNote[];
}

/** Compares a collection with its tables, by a plain read that owes nothing to the copier's ranges or counters. */
export async function verifyCollection(
  pair: CollectionPair,
  request: VerifyRequest,
  context: RunContext,
): Promise<Verdict> {
  const verdict = await checkThroughFaults(pair, request, context);
  if (verdict.repaired === 0 || request.sample || canLookUpRows(pair)) return verdict;
  // Where two documents can claim one row, mending it for one spoils it for the other.
  const left = await checkThroughFaults(pair, { ...request, repair: undefined }, context);
  return { ...verdict, repaired: Math.max(0, differencesIn(verdict) - differencesIn(left)) };
}

type Differences = Pick<Verdict, "missing" | "extra" | "different">;

function differencesIn({ missing, extra, different }: Differences): number {
  return missing + extra + different;
}

/** A cursor that is lost cannot be resumed without trusting an order, so the comparison starts again. */
function checkThroughFaults(pair: CollectionPair, request: VerifyRequest, context: RunContext): Promise<Verdict> {
  const mended: Differences = { missing: 0, extra: 0, different: 0 };
  const backoff = new Backoff(context);
  let furthest = 0;
  return backoff.retry(async () => {
    const check = new Verification(pair, request, mended);
    try {
      return await check.run(context);
    } finally {
      if (check.verdict.compared > furthest) backoff.reset();
      furthest = Math.max(furthest, check.verdict.compared);
    }
  });
}

class Verification {
  readonly verdict: Verdict;
  /** By table. */
  private readonly expectedRows: number[] = [];
  private readonly settling = new Mutex();
  private open: Finding[] = [];
  private openBytes = 0;

  constructor(
    private readonly pair: CollectionPair,
    private readonly request: VerifyRequest,
    /** Shared with earlier tries, whose repairs this one will not find again. */
    private readonly mended: Differences,
  ) {
    const counts = { compared: 0, ...mended, deadLetters: 0, dropped: 0, changing: 0 };
    this.verdict = { ...counts, repaired: differencesIn(mended), examples: [], notes: [] };
  }

  async run(context: RunContext): Promise<Verdict> {
    await this.compareDocuments(context);
    await this.settle(context);
    if (!this.request.keepsDeleted) {
      for await (const findings of this.extras(context)) await this.note(findings, context);
      await this.settle(context);
    }
    const rank = ({ kind }: Verdict["examples"][number]): number => KINDS.indexOf(kind);
    this.verdict.examples.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1));
    return this.verdict;
  }

  private async compareDocuments(context: RunContext): Promise<void> {
    const { pair, request, verdict } = this;
    const time = await pair.now(context);
    const { reader } = pair;
    const pages = request.sample ? reader.readSample(request.sample) : reader.readAll(time.sourceVersion);
    const sampled = new Set<string>();
    const isNew = (item: Item): boolean => sampled.size < sampled.add(keyTextOf(item)).size;
    const comparePage = async (page: Page, scope: RunContext): Promise<void> => {
      const read = await itemsOfPage(page, pair, time);
      const items = request.sample ? read.filter(isNew) : read;
      const { findings, rows, notes } = await compareItems(pair.to, items, request.hasDeadLetters, scope);
      for (const [table, count] of rows.entries()) this.expectedRows[table] = (this.expectedRows[table] ?? 0) + count;
      if (notes.length > 0) verdict.notes = mergeNotes([...verdict.notes, ...notes]);
      verdict.compared += items.length;
      for (const item of items) if (item.dropped) verdict.dropped++;
      request.onProgress(verdict.compared);
      await this.note(findings, scope);
    };
    const work: Task = async (scope) => {
      for await (const page of pages) {
        stopIfAsked(scope);
        await inFlight.spend(page.bson.length, () => comparePage(page, scope));
      }
    };
    await together(context, Array<Task>(PAGES_AT_ONCE).fill(work));
    stopIfAsked(context);
  }

  /** If all expected rows are there and the table has no more than those, none is extra; then no scan is needed. */
  private async *extras(context: RunContext): AsyncGenerator<Finding[]> {
    const { pair, request, verdict } = this;
    const { store } = pair.to;
    if (request.sample) {
      if (canLookUpRows(pair)) yield* extrasByLookup(pair, 0, request.sample, context);
      return;
    }
    const allThere = verdict.missing + verdict.different + verdict.deadLetters === 0 && !request.waitForLag;
    for (const table of store.ownedTables) {
      const expected = this.expectedRows[table] ?? 0;
      const rows = await store.countRows(table, expected, context);
      if (rows === expected && allThere && store.keyedById && !pair.reader.whyWhole) continue;
      if (canLookUpRows(pair)) yield* extrasByLookup(pair, table, Number.POSITIVE_INFINITY, context);
      else if (table === 0) yield* extrasBySubtraction(pair, rows, context);
    }
  }

  private async note(findings: Finding[], context: RunContext): Promise<void> {
    for (const { item, ...finding } of findings) {
      // A copy, so that one finding does not keep its whole page alive.
      const own = item && { ...item, ...itemOf(keyOf(item), contentOf(item), item.header) };
      this.open.push({ ...finding, item: own });
      this.openBytes += own?.bytes.length ?? 0;
    }
    if (this.open.length >= MOST_OPEN_FINDINGS || this.openBytes >= MOST_OPEN_BYTES) await this.settle(context);
  }

  private settle(context: RunContext): Promise<void> {
    let findings = this.open;
    this.open = [];
    this.openBytes = 0;
    return this.settling.runExclusive(async () => {
      const { pair, request, verdict } = this;
      if (findings.length === 0) return;
      if (request.waitForLag) {
        const { confirmed, changing } = await lookAgain(pair, findings, request.waitForLag, context);
        findings = confirmed.filter(({ kind }) => kind !== "extra" || !request.keepsDeleted);
        verdict.changing += changing;
      }
      const left = request.repair ? await repair(pair, findings, request.repair, context) : findings;
      for (const finding of findings) this.count(finding);
      verdict.deadLetters += left.filter(({ kind }) => kind === "deadLetter").length;
      const stillWrong = new Set(left.map(({ key }) => key));
      for (const { kind, key } of request.repair ? findings : []) {
        if (kind === "deadLetter" || stillWrong.has(key)) continue;
        this.mended[kind]++;
        verdict.repaired++;
      }
    });
  }

  private count({ kind, key, rowKey, path }: Finding): void {
    if (kind === "deadLetter" || this.verdict[kind]++ >= EXAMPLES_OF_EACH_KIND) return;
    const id = rowKey?.join(", ") ?? this.pair.to.store.idOfKey(key ?? "") ?? key ?? "";
    this.verdict.examples.push({ kind, id, ...(path && { path }) });
  }
}

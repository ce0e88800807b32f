import { contentOf, keyOf, keyTextOf, type Page } from "@mongo2yb/common/records";
import {
  Backoff,
  ByteBudget,
  Mutex,
  type RunContext,
  reached,
  stopIfAsked,
  type Task,
  together,
} from "@mongo2yb/common/runtime";
import { type ComparisonProgress, type Findings, type Item, itemOf, mergeKeys, mergeNotes } from "@mongo2yb/loader";
import { compareItems, countDeadLetters, type Finding } from "./compare.ts";
import { type CollectionPair, itemsOfPage, type ReadTime } from "./documents.ts";
import { countEventDeadLetters } from "./event-dead-letters.ts";
import { canLookUpRows, type ExtraPage, extrasAmong, extrasByLookup, extrasBySubtraction } from "./extras.ts";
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

/** Saving waits for the target to catch up, so it is done ever less often. */
const FIRST_SAVE_MS = 500;
const LONGEST_SAVE_MS = 30_000;

export interface VerifyRequest {
  /** Compare only the documents that have these record keys, or had them. */
  keys?: string[];
  /** For a comparison that can be killed and go on. */
  resumable?: { from: ComparisonProgress | undefined; save(progress: ComparisonProgress): Promise<void> };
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

/** Compares a collection with its tables, by a plain read that owes nothing to the copier's ranges or counters. */
export async function verifyCollection(
  pair: CollectionPair,
  request: VerifyRequest,
  context: RunContext,
): Promise<Findings> {
  const verdict = await checkThroughFaults(pair, request, context);
  if (verdict.repaired === 0 || request.sample || canLookUpRows(pair)) return verdict;
  // Where two documents can claim one row, mending it for one spoils it for the other.
  const left = await checkThroughFaults(pair, { ...request, repair: undefined }, context);
  return { ...verdict, repaired: Math.max(0, differencesIn(verdict) - differencesIn(left)) };
}

type Differences = Pick<Findings, "missing" | "extra" | "different">;

function differencesIn({ missing, extra, different }: Differences): number {
  return missing + extra + different;
}

/** After a fault the comparison starts again, or goes on from where it was saved. */
function checkThroughFaults(pair: CollectionPair, request: VerifyRequest, context: RunContext): Promise<Findings> {
  const mended: Differences = { missing: 0, extra: 0, different: 0 };
  const backoff = new Backoff(context);
  let furthest = 0;
  let saved = request.resumable?.from;
  return backoff.retry(async () => {
    const check = new Verification(pair, request, mended, saved);
    try {
      return await check.run(context);
    } finally {
      if (check.verdict.compared > furthest || check.saved !== saved) backoff.reset();
      saved = check.saved;
      furthest = Math.max(furthest, check.verdict.compared);
    }
  });
}

class Verification {
  readonly verdict: Findings;
  /** By table. */
  private readonly expectedRows: number[] = [];
  private readonly settling = new Mutex();
  private readonly deadKeys = new Set<string | undefined>();
  private open: Finding[] = [];
  private openBytes = 0;
  private saving = { at: performance.now() + FIRST_SAVE_MS, everyMs: FIRST_SAVE_MS };

  constructor(
    private readonly pair: CollectionPair,
    private readonly request: VerifyRequest,
    /** Shared with earlier tries, whose repairs this one will not find again. */
    private readonly mended: Differences,
    public saved: ComparisonProgress | undefined,
  ) {
    const counts = { compared: 0, ...mended, deadLetters: 0, dropped: 0, changing: 0 };
    this.verdict = structuredClone(saved?.findings) ?? {
      ...counts,
      repaired: differencesIn(mended),
      examples: [],
      notes: [],
      keys: [],
    };
  }

  async run(context: RunContext): Promise<Findings> {
    const { pair, request, saved: from } = this;
    const time = await pair.now(context);
    const absent = new Set(request.keys);
    if (from?.table === undefined) await this.compareDocuments(time, absent, context);
    await this.settle(context);
    if (!request.keepsDeleted) {
      const pages = request.keys ? extrasAmong(pair, [...absent], time) : this.extras(from, context);
      for await (const { findings } of pages) await this.note(findings, context);
      await this.settle(context);
    }
    if (pair.reader.hasFileOf && request.hasDeadLetters && !request.keys && !request.sample)
      this.verdict.deadLetters = await countEventDeadLetters(
        pair,
        this.deadKeys,
        request.repair !== undefined,
        context,
      );
    const rank = ({ kind }: Findings["examples"][number]): number => KINDS.indexOf(kind);
    this.verdict.examples.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1));
    return this.verdict;
  }

  private readDocuments(
    { sourceVersion }: ReadTime,
    context: RunContext,
  ): AsyncGenerator<Page & { position?: string }> {
    const { reader } = this.pair;
    const { keys, sample, resumable } = this.request;
    if (keys) return reader.lookUp(keys, sourceVersion);
    if (sample) return reader.readSample(sample);
    return (
      (resumable && reader.readAllFrom?.(this.saved?.position, sourceVersion, context)) ?? reader.readAll(sourceVersion)
    );
  }

  /** Takes the keys of the documents that should have rows out of `absent`. */
  private async compareDocuments(time: ReadTime, absent: Set<string>, context: RunContext): Promise<void> {
    const { pair, request, verdict } = this;
    const pages = this.readDocuments(time, context);
    const sampled = new Set<string>();
    const isNew = (item: Item): boolean => sampled.size < sampled.add(keyTextOf(item)).size;
    const comparePage = async (page: Page, scope: RunContext): Promise<void> => {
      const read = await itemsOfPage(page, pair, time);
      const items = request.sample ? read.filter(isNew) : read;
      const { findings, rows, notes } = await compareItems(pair.to, items, request.hasDeadLetters, scope);
      for (const [table, count] of rows.entries()) this.expectedRows[table] = (this.expectedRows[table] ?? 0) + count;
      if (notes.length > 0) verdict.notes = mergeNotes([...verdict.notes, ...notes]);
      verdict.compared += items.length;
      for (const item of items) {
        if (item.dropped) verdict.dropped++;
        else if (request.keys) absent.delete(keyTextOf(item));
      }
      request.onProgress(verdict.compared);
      await this.note(findings, scope);
    };
    let position: string | undefined;
    let isRead = false;
    const work: Task = async (scope) => {
      while (position === undefined || !this.isSaveDue) {
        const { done, value: page } = await pages.next();
        isRead ||= done === true;
        if (done) return;
        stopIfAsked(scope);
        position = page.position;
        await inFlight.spend(page.bson.length, () => comparePage(page, scope));
      }
    };
    try {
      while (!isRead) {
        await together(context, Array<Task>(PAGES_AT_ONCE).fill(work));
        stopIfAsked(context);
        if (!isRead) await this.saveIfDue(undefined, position, context);
      }
    } finally {
      await pages.return(undefined);
    }
  }

  /** If all expected rows are there and the table has no more than those, none is extra; then no scan is needed. */
  private async *extras(from: ComparisonProgress | undefined, context: RunContext): AsyncGenerator<ExtraPage> {
    const { pair, request, verdict } = this;
    const { store } = pair.to;
    if (request.sample) {
      if (canLookUpRows(pair)) yield* extrasByLookup(pair, 0, { limit: request.sample }, context);
      return;
    }
    const allThere = verdict.missing + verdict.different + verdict.deadLetters === 0 && !request.waitForLag && !from;
    for (const table of store.ownedTables.filter((each) => each >= (from?.table ?? 0))) {
      const expected = this.expectedRows[table] ?? 0;
      const countRows = (): Promise<number> => store.countRows(table, expected || verdict.compared, context);
      if (allThere && store.keyedById && !pair.reader.whyWhole && (await countRows()) === expected) continue;
      if (canLookUpRows(pair)) {
        for await (const page of extrasByLookup(
          pair,
          table,
          { after: table === from?.table ? from.position : undefined },
          context,
        )) {
          yield page;
          await this.saveIfDue(table, page.position, context);
        }
      } else if (table === 0) yield* extrasBySubtraction(pair, await countRows(), context);
    }
  }

  private get isSaveDue(): boolean {
    return this.request.resumable !== undefined && performance.now() >= this.saving.at;
  }

  /** Call only once all before the position is compared, and nothing after it. */
  private async saveIfDue(table: number | undefined, position: string | undefined, context: RunContext): Promise<void> {
    if (position === undefined || !this.isSaveDue) return;
    await this.settle(context);
    stopIfAsked(context);
    this.saved = { findings: structuredClone(this.verdict), table, position };
    await this.request.resumable?.save(this.saved);
    reached("comparisonSaved");
    const everyMs = Math.min(LONGEST_SAVE_MS, this.saving.everyMs * 1.5);
    this.saving = { at: performance.now() + everyMs, everyMs };
  }

  private async note(findings: Finding[], context: RunContext): Promise<void> {
    for (const { item, ...finding } of findings) {
      if (item?.header?.flaw === "unreadable") this.deadKeys.add(finding.key);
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
      verdict.deadLetters += await countDeadLetters(pair.to, left);
      const stillWrong = new Set(left.map(({ key }) => key));
      verdict.keys = mergeKeys(verdict.keys, [...stillWrong]);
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

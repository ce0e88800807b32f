import { contentOf, keyOf } from "@mongo2yb/common/records";
import {
  Backoff,
  ByteBudget,
  type RunContext,
  stopIfAsked,
  type Task,
  Turns,
  together,
} from "@mongo2yb/common/runtime";
import { type Page, readAll, readSample } from "@mongo2yb/extractor";
import { countRows, type Item, isOwnRow, itemOf, keyTextOf, type Tally } from "@mongo2yb/loader";
import { compareItems, type Finding } from "./compare.ts";
import { itemsOfPage, type Subject } from "./documents.ts";
import { canLookUpRows, extrasByLookup, extrasBySubtraction, ownedTables } from "./extras.ts";
import { type RepairScope, repair } from "./repair.ts";
import { lookAgain } from "./second-look.ts";

const PAGES_AT_ONCE = 3;
/** For the pages of all collections. The largest documents are then compared one at a time. */
const inHand = new ByteBudget(16 << 20);
const KINDS = ["missing", "different", "extra"];
const EXAMPLES_OF_EACH_KIND = 5;
/** Findings are dealt with whenever this many have piled up, which bounds the memory. */
const MOST_OPEN_FINDINGS = 5000;
const MOST_OPEN_BYTES = 8 << 20;

export interface VerifyChoices {
  /** Compare only this many documents, and as many rows. */
  sample: number | undefined;
  repair: RepairScope | undefined;
  /** Whether the collection has any dead letters. */
  lettered: boolean;
  /** Rows whose documents are gone are wanted, as with cdc.deletes=ignore. */
  keepsDeleted: boolean;
  /** For a job that follows changes: waits until the target has those made up to now. */
  catchUp: ((context: RunContext) => Promise<void>) | undefined;
  onProgress(compared: number): void;
}

export interface Verdict {
  compared: number;
  missing: number;
  extra: number;
  different: number;
  deadLetters: number;
  dropped: number;
  changing: number;
  repaired: number;
  examples: { kind: "missing" | "extra" | "different"; id: string; path?: string }[];
  /** What the mapping noted about the documents. */
  notes: Tally;
}

/** Compares a collection with its tables, by a plain read that owes nothing to the copier's ranges or counters. */
export async function verifyCollection(
  subject: Subject,
  choices: VerifyChoices,
  context: RunContext,
): Promise<Verdict> {
  const verdict = await checkThroughFaults(subject, choices, context);
  if (verdict.repaired === 0 || choices.sample || canLookUpRows(subject)) return verdict;
  // Where two documents can claim one row, mending it for one spoils it for the other.
  const left = await checkThroughFaults(subject, { ...choices, repair: undefined }, context);
  return { ...verdict, repaired: Math.max(0, differencesIn(verdict) - differencesIn(left)) };
}

type Differences = Pick<Verdict, "missing" | "extra" | "different">;

function differencesIn({ missing, extra, different }: Differences): number {
  return missing + extra + different;
}

/** A cursor that is lost cannot be resumed without trusting an order, so the comparison starts again. */
function checkThroughFaults(subject: Subject, choices: VerifyChoices, context: RunContext): Promise<Verdict> {
  const mended: Differences = { missing: 0, extra: 0, different: 0 };
  const backoff = new Backoff(context);
  let furthest = 0;
  return backoff.retry(async () => {
    const check = new Check(subject, choices, mended);
    try {
      return await check.run(context);
    } finally {
      if (check.verdict.compared > furthest) backoff.reset();
      furthest = Math.max(furthest, check.verdict.compared);
    }
  });
}

class Check {
  readonly verdict: Verdict;
  private readonly expectedRows: number[];
  private readonly turns = new Turns();
  private open: Finding[] = [];
  private openBytes = 0;

  constructor(
    private readonly subject: Subject,
    private readonly choices: VerifyChoices,
    /** Shared with earlier tries, whose repairs this one will not find again. */
    private readonly mended: Differences,
  ) {
    const counts = { compared: 0, ...mended, deadLetters: 0, dropped: 0, changing: 0 };
    this.verdict = { ...counts, repaired: differencesIn(mended), examples: [], notes: {} };
    this.expectedRows = subject.to.layout.tables.map(() => 0);
  }

  async run(context: RunContext): Promise<Verdict> {
    await this.compareDocuments(context);
    await this.settle(context);
    if (!this.choices.keepsDeleted) {
      for await (const findings of this.extras(context)) await this.note(findings, context);
      await this.settle(context);
    }
    const rank = ({ kind }: Verdict["examples"][number]): number => KINDS.indexOf(kind);
    this.verdict.examples.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1));
    return this.verdict;
  }

  private async compareDocuments(context: RunContext): Promise<void> {
    const { subject, choices, verdict } = this;
    const time = await subject.now(context);
    const { source, query } = subject;
    const pages = choices.sample ? readSample(source, query, choices.sample) : readAll(source, query, time.clusterTime);
    const sampled = new Set<string>();
    const isNew = (item: Item): boolean => sampled.size < sampled.add(keyTextOf(item)).size;
    const comparePage = async (page: Page, scope: RunContext): Promise<void> => {
      const read = await itemsOfPage(page, subject, time);
      const items = choices.sample ? read.filter(isNew) : read;
      const { findings, rows, notes } = await compareItems(subject.to, items, choices.lettered, scope);
      for (const [table, count] of rows.entries()) this.expectedRows[table] = (this.expectedRows[table] ?? 0) + count;
      Object.assign(verdict.notes, notes);
      verdict.compared += items.length;
      if (subject.to.transform) verdict.dropped += items.filter(({ dropped }) => dropped).length;
      choices.onProgress(verdict.compared);
      await this.note(findings, scope);
    };
    const work: Task = async (scope) => {
      for await (const page of pages) {
        stopIfAsked(scope);
        await inHand.spend(page.bson.length, () => comparePage(page, scope));
      }
    };
    await together(context, Array<Task>(PAGES_AT_ONCE).fill(work));
    stopIfAsked(context);
  }

  /** If all expected rows are there and the table has no more than those, none is extra; then no scan is needed. */
  private async *extras(context: RunContext): AsyncGenerator<Finding[]> {
    const { subject, choices, verdict } = this;
    const { books, load, layout } = subject.to;
    if (choices.sample) {
      if (canLookUpRows(subject)) yield* extrasByLookup(subject, layout.tables[0], choices.sample, context);
      return;
    }
    const allThere = verdict.missing + verdict.different + verdict.deadLetters === 0 && !choices.catchUp;
    for (const [index, table] of ownedTables(subject).entries()) {
      const expected = this.expectedRows[index] ?? 0;
      const rows = await countRows(books.target, table, expected, context, isOwnRow(books, load, subject.to));
      if (canLookUpRows(subject)) {
        if (rows !== expected || !allThere) yield* extrasByLookup(subject, table, Number.POSITIVE_INFINITY, context);
      } else if (index === 0) yield* extrasBySubtraction(subject, rows, context);
    }
  }

  private async note(findings: Finding[], context: RunContext): Promise<void> {
    for (const { item, ...finding } of findings) {
      // A copy, so that one finding does not keep its whole page alive.
      const own = item && { ...item, ...itemOf(keyOf(item), contentOf(item), item.stamp) };
      this.open.push({ ...finding, item: own });
      this.openBytes += own?.bytes.length ?? 0;
    }
    if (this.open.length >= MOST_OPEN_FINDINGS || this.openBytes >= MOST_OPEN_BYTES) await this.settle(context);
  }

  private settle(context: RunContext): Promise<void> {
    let findings = this.open;
    this.open = [];
    this.openBytes = 0;
    return this.turns.take(async () => {
      const { subject, choices, verdict } = this;
      if (findings.length === 0) return;
      if (choices.catchUp) {
        const { confirmed, changing } = await lookAgain(subject, findings, choices.catchUp, context);
        findings = confirmed.filter(({ kind }) => kind !== "extra" || !choices.keepsDeleted);
        verdict.changing += changing;
      }
      const left = choices.repair ? await repair(subject, findings, choices.repair, context) : findings;
      for (const finding of findings) this.count(finding);
      verdict.deadLetters += left.filter(({ kind }) => kind === "deadLetter").length;
      const stillWrong = new Set(left.map(({ key }) => key));
      for (const { kind, key } of choices.repair ? findings : []) {
        if (kind === "deadLetter" || stillWrong.has(key)) continue;
        this.mended[kind]++;
        verdict.repaired++;
      }
    });
  }

  private count({ kind, key, rowKey, path }: Finding): void {
    if (kind === "deadLetter" || this.verdict[kind]++ >= EXAMPLES_OF_EACH_KIND) return;
    const id = rowKey?.join(", ") ?? this.subject.to.mapper.idOfKey(key ?? "") ?? key ?? "";
    this.verdict.examples.push({ kind, id, ...(path && { path }) });
  }
}

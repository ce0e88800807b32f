// Each tries one thing that the loader relies on, and judges it with plain SQL.

import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { quoteTable } from "@mongo2yb/common/postgres";
import { pause, type RunContext } from "@mongo2yb/common/runtime";
import { Fenced } from "../../../state/checkpoint.ts";
import { writeOutOfBand } from "../../../writing/out-of-band.ts";
import { PartitionWriter } from "../../../writing/partition-writer.ts";
import { takeFence } from "../bookkeeping/checkpoints.ts";
import { buildIndex } from "../finishing/build-indexes.ts";
import { finishingSteps, type IndexStep } from "../finishing/steps.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { countRows, scanKeys } from "../scanning/table-scan.ts";
import { mapRows } from "../writing/mapped-rows.ts";
import { copyRows } from "../writing/table-writes.ts";
import { itemsFrom, type ScratchTable } from "./scratch.ts";
import { repeatingDocument, SPECIMENS, TYPES_DOCUMENT } from "./specimens.ts";

export interface Finding {
  ok: boolean;
  detail: string;
}

/** More than YugabyteDB, left to itself, puts in one transaction. */
const ROLLED_BACK_ROWS = 21_000;
/** More than a page. */
const SCANNED_ROWS = 6000;
const HOLD_FENCE_MS = 300;
/** Enough to have a count go slice by slice. */
const AS_IF_ROWS = 10_000_000;

const FLOATS = ["real", "double precision"];

const tableOf = ({ layout }: ScratchTable): string => quoteTable(layout.tables[0]);

async function rowsIn(to: ScratchTable): Promise<number> {
  const { rows } = await to.state.sql.query<{ count: string }>(`SELECT count(*) FROM ${tableOf(to)}`);
  return Number(rows[0]?.count);
}

export async function checkTypes(to: ScratchTable, context: RunContext): Promise<Finding> {
  const items = itemsFrom(1, 1, () => TYPES_DOCUMENT);
  const altered: string[] = [];
  let dropsZeros = false;
  const writes = {
    COPY: () => new PartitionWriter(to.destination, 0).write(items, { from: 0, to: 2 }, context),
    INSERT: () => writeOutOfBand(to.destination, items, context),
  };
  for (const [way, write] of Object.entries(writes)) {
    await write();
    const { rows } = await to.state.sql.query<{ texts: (string | null)[] }>(
      `SELECT ARRAY[${SPECIMENS.map((_, index) => `c${index}::text`).join(", ")}] AS texts FROM ${tableOf(to)}`,
    );
    if (!rows[0]) return { ok: false, detail: `the row of all types was refused or lost by ${way}` };
    for (const [index, { type, text }] of SPECIMENS.entries()) {
      const found = rows[0].texts[index];
      if (type === "numeric" && to.state.pool.engine.kind === "yugabytedb" && `${found}0` === text) dropsZeros = true;
      // Before release 12, a float is printed with more digits than it needs.
      else if (FLOATS.includes(type) ? Number(found) !== Number(text) : found !== text)
        altered.push(`${type} by ${way} gave ${JSON.stringify(found)} for ${JSON.stringify(text)}`);
    }
  }
  if (altered.length > 0) return { ok: false, detail: altered.join("; ") };
  const zeros = dropsZeros ? ", though numeric without a scale drops trailing zeros" : "";
  return { ok: true, detail: `${SPECIMENS.length} types keep their values through COPY and INSERT${zeros}` };
}

export async function checkRollback(to: ScratchTable, context: RunContext): Promise<Finding> {
  const { pool } = to.state;
  const { buffers } = mapRows(to.mapper, itemsFrom(100, ROLLED_BACK_ROWS, repeatingDocument));
  const undo = new Error("undo");
  await pool
    .transaction(context, async (session) => {
      await copyRows(session, to.layout.tables[0], buffers[0] as RowBuffer, pool.engine);
      throw undo;
    })
    .catch((error: unknown) => (error === undo ? undefined : Promise.reject(error)));
  const left = await rowsIn(to);
  const detail = `a COPY of ${ROLLED_BACK_ROWS.toLocaleString("en")} rows that was rolled back left ${left.toLocaleString("en")}`;
  return { ok: left === 0, detail };
}

export async function checkFence({ state, load, plan }: ScratchTable, context: RunContext): Promise<Finding> {
  const write = (): Promise<boolean> =>
    state.pool
      .transaction(context, async (session) => {
        await takeFence(state, session, load, { topic: plan.topic, partition: 0 }, { from: 0, to: 1 }, 0);
        await pause(HOLD_FENCE_MS, context.signal);
        return true;
      })
      .catch((error: unknown) => (error instanceof Fenced ? false : Promise.reject(error)));
  const committed = (await Promise.all([write(), write()])).filter(Boolean).length;
  return { ok: committed === 1, detail: `of two writers of one batch, ${committed} committed` };
}

export async function checkKeyScans(to: ScratchTable, context: RunContext): Promise<Finding> {
  const { pool } = to.state;
  const [table] = to.layout.tables;
  await new PartitionWriter(to.destination, 0).write(
    itemsFrom(0, SCANNED_ROWS, repeatingDocument),
    { from: 0, to: SCANNED_ROWS },
    context,
  );
  const rows = await rowsIn(to);
  const keys: string[] = [];
  for await (const page of scanKeys(pool, table, context)) for (const key of page) keys.push(String(key));
  const [distinct, counted] = [new Set(keys).size, await countRows(pool, table, AS_IF_ROWS, context)];
  const [all, seen, sum] = [rows, distinct, counted].map((number) => number.toLocaleString("en"));
  return {
    ok: rows > 0 && [keys.length, distinct, counted].every((number) => number === rows),
    detail: `of ${all} rows, a scan by key saw ${seen}, and a count in steps gave ${sum}`,
  };
}

export async function checkFailedIndex(to: ScratchTable, context: RunContext): Promise<Finding> {
  const { state, layout, plan } = to;
  await writeOutOfBand(to.destination, itemsFrom(1, 2, repeatingDocument), context);
  const [step] = finishingSteps({ layout, collection: plan, shared: false }, state.pool.engine);
  const { failure } = await buildIndex(state, step as IndexStep, false, context);
  if (failure === undefined) return { ok: false, detail: "a unique index over two equal values passed for built" };
  const left = "SELECT FROM pg_index WHERE indrelid = to_regclass($1) AND indisunique AND NOT indisprimary";
  return (await state.sql.query(left, [tableOf(to)])).rowCount > 0
    ? { ok: false, detail: "a unique index that failed was noticed, but is still there" }
    : { ok: true, detail: "a unique index that failed was noticed, and nothing of it is left" };
}

/** A managed cluster hides all of its nodes, which is no fault. That only some answer is one. */
export function checkNodes({ nodes, display }: ConnectionPool): Finding {
  if (nodes.length === 0) return { ok: true, detail: `all connections go to ${display}` };
  const silent = nodes.filter(({ fault }) => fault);
  const answering = nodes.filter(({ fault }) => !fault).map(({ host, port }) => `${host}:${port}`);
  if (answering.length === 0) {
    return {
      ok: true,
      detail: `none of the ${nodes.length} nodes answers directly, so all connections go to ${display}`,
    };
  }
  const faults = silent.map(({ fault }) => `. ${fault}`).join("");
  return {
    ok: silent.length === 0,
    detail: `${answering.length} of ${nodes.length} answer: ${answering.join(", ")}${faults}`,
  };
}

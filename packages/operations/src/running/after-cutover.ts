import type { Run } from "@mongo2yb/common/job";
import { count, plural } from "@mongo2yb/common/runtime";
import { type OpenLoad, sinceCutover } from "@mongo2yb/loader";
import { compare } from "../comparing/comparison.ts";
import { lossOf, sumOf } from "../comparing/differences.ts";
import { openSides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";

/** A run that begins after the cutover would undo the application's writes, so the user is asked if there are any. */
export async function confirmRunAfterCutover(
  call: Invocation,
  open: OpenLoad,
  run: Pick<Run, "number" | "kind">,
  canReadSource: boolean,
): Promise<void> {
  const { cutover } = open.load;
  if (!cutover || run.number <= cutover.run) return;
  const name = run.kind === "catchUp" ? "a catch-up" : "an incremental run";
  const loss = canReadSource && !call.options.yes ? await measuredLoss(call, run.kind) : await greatestLoss(open);
  if (loss !== undefined) {
    await call.confirm(
      `${sinceCutover(cutover)}, and ${name} ${loss}. It keeps no copy of them; \`mongo2yb verify --repair\` would. ` +
        "To leave the tables as they are and end the job, run `mongo2yb clean`.",
    );
  }
  // With nothing to lose nobody was asked, so rows that the application writes from now on must stay.
  await open.allowRun({ run: run.number, overwrites: loss !== undefined }, call.context);
}

async function measuredLoss(call: Invocation, kind: Run["kind"]): Promise<string | undefined> {
  call.context.log("info", "The job was cut over, so first finding out what reading it again would change");
  const sides = await openSides(call, true);
  const { verdicts } = await compare(call, sides);
  const mayDelete = kind === "catchUp" || sides.source.kind === "events";
  const [extra, different] = [mayDelete ? sumOf(verdicts, "extra") : 0, sumOf(verdicts, "different")];
  if (extra + different === 0) return undefined;
  if (kind === "catchUp") return `would ${lossOf(extra, different)}`;
  return `would overwrite up to ${plural(different, "row")}${extra > 0 ? `, and delete up to ${count(extra)}` : ""}`;
}

async function greatestLoss(open: OpenLoad): Promise<string> {
  const rows = (await open.readCheckpoints()).reduce((sum, { written }) => sum + written, 0);
  return `would undo its writes: it overwrites up to ${plural(rows, "row")}, and may delete those that the application added`;
}

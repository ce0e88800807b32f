// The one line that says whether it is safe to switch.
import { type Caveat, type CollectionVerdict, isUnsafe } from "@mongo2yb/common/api";
import { count, plural } from "@mongo2yb/common/runtime";
import type { OpenLoad } from "@mongo2yb/loader";
import { isClean, repairAdvice, sumOf } from "./differences.ts";

function kindsOf(caveats: Caveat[]): string {
  return [...new Set(caveats.map(({ kind }) => kind))].join(",");
}

export function safeVerdict(verdicts: CollectionVerdict[], caveats: Caveat[]): string {
  const accepted = caveats.filter(isUnsafe);
  const despite =
    accepted.length > 0 ? `, with ${plural(accepted.length, "caveat")} accepted (${kindsOf(accepted)})` : "";
  return `Safe to switch: all ${count(sumOf(verdicts, "compared") - sumOf(verdicts, "dropped"))} documents equal their rows${despite}.`;
}

export function unsafeVerdict(verdicts: CollectionVerdict[], unaccepted: Caveat[], open: OpenLoad): string {
  const deadLetters = sumOf(verdicts, "deadLetters");
  const differences = sumOf(verdicts, "missing", "extra", "different");
  const reasons = [
    !isClean(verdicts) && `${plural(differences, "difference")} and ${plural(deadLetters, "dead letter")}`,
    unaccepted.length > 0 && `${plural(unaccepted.length, "caveat")} (${kindsOf(unaccepted)})`,
  ];
  const advice = [
    repairAdvice(verdicts, open, false),
    deadLetters > 0 && "See `mongo2yb dead-letters list`.",
    unaccepted.length > 0 && `Mend the caveats, or accept them with --accept ${kindsOf(unaccepted)}.`,
  ];
  return [`NOT safe to switch: ${reasons.filter(Boolean).join(", and ")}.`, ...advice].filter(Boolean).join(" ");
}

// The one line that says whether it is safe to switch.
import { type Caveat, type CollectionVerdict, isUnsafe } from "@mongo2yb/common/api";
import { count, plural } from "@mongo2yb/common/runtime";
import type { OpenLoad } from "@mongo2yb/loader";
import { isClean, repairAdvice, sumOf } from "../comparing/differences.ts";
import type { Coverage } from "./coverage.ts";

function kindsOf(caveats: Caveat[]): string {
  return [...new Set(caveats.map(({ kind }) => kind))].join(",");
}

function acceptedOf(caveats: Caveat[]): string {
  const accepted = caveats.filter(isUnsafe);
  return accepted.length > 0 ? `, with ${plural(accepted.length, "caveat")} accepted (${kindsOf(accepted)})` : "";
}

function equalityOf(verdicts: CollectionVerdict[], coverage: Coverage[]): string {
  const compared = count(sumOf(verdicts, "compared") - sumOf(verdicts, "dropped"));
  return coverage.every(({ scope }) => scope === "all")
    ? `all ${compared} documents equal their rows`
    : `the ${compared} documents compared now equal their rows, as all others did in \`cutover --prepare\``;
}

export function safeVerdict(verdicts: CollectionVerdict[], coverage: Coverage[], caveats: Caveat[]): string {
  return `Safe to switch: ${equalityOf(verdicts, coverage)}${acceptedOf(caveats)}.`;
}

export function readyVerdict(verdicts: CollectionVerdict[], coverage: Coverage[], caveats: Caveat[]): string {
  const changing = sumOf(verdicts, "changing");
  const later = changing > 0 ? `, apart from ${count(changing)} that kept changing and are left to the cutover` : "";
  return `Ready for the cutover: ${equalityOf(verdicts, coverage)}${later}${acceptedOf(caveats)}. Stop the application, then run \`mongo2yb cutover\`.`;
}

export function adverseVerdict(
  opening: "NOT safe to switch" | "NOT ready for the cutover",
  verdicts: CollectionVerdict[],
  unaccepted: Caveat[],
  open: OpenLoad,
): string {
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
  return [`${opening}: ${reasons.filter(Boolean).join(", and ")}.`, ...advice].filter(Boolean).join(" ");
}

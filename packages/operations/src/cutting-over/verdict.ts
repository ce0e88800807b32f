// The one line that says whether it is safe to switch.
import { type Caveat, type CollectionVerdict, isUnsafe } from "@mongo2yb/common/api";
import { plural } from "@mongo2yb/common/runtime";
import type { OpenLoad } from "@mongo2yb/loader";
import { allEqual, isClean, repairAdvice, sumOf } from "../comparing/differences.ts";
import type { Coverage } from "./coverage.ts";

function kindsOf(caveats: Caveat[]): string {
  return [...new Set(caveats.map(({ kind }) => kind))].join(",");
}

function acceptedOf(caveats: Caveat[]): string {
  const accepted = caveats.filter(isUnsafe);
  return accepted.length > 0 ? `, with ${plural(accepted.length, "caveat")} accepted (${kindsOf(accepted)})` : "";
}

function equalityOf(verdicts: CollectionVerdict[], coverage: Coverage[]): string {
  const compared = sumOf(verdicts, "compared") - sumOf(verdicts, "dropped");
  if (coverage.every(({ scope }) => scope === "all")) return allEqual(compared);
  return `no differences in the ${plural(compared, "document")} compared now, and \`cutover --prepare\` vouches for any others`;
}

export function safeVerdict(verdicts: CollectionVerdict[], coverage: Coverage[], caveats: Caveat[]): string {
  return `Safe to switch: ${equalityOf(verdicts, coverage)}${acceptedOf(caveats)}.`;
}

export function readyVerdict(
  verdicts: CollectionVerdict[],
  coverage: Coverage[],
  caveats: Caveat[],
  withFallback: boolean,
): string {
  const changing = sumOf(verdicts, "changing");
  const found =
    changing > 0
      ? `no differences, and ${plural(changing, "document")} that kept changing left to the cutover`
      : equalityOf(verdicts, coverage);
  return `Ready for the cutover: ${found}${acceptedOf(caveats)}. Stop the application, then run \`mongo2yb cutover${withFallback ? " --fallback" : ""}\`.`;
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

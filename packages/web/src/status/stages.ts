// Where a job stands on the way to its cutover.

import { isUnsafe, type StatusResult } from "@mongo2yb/common/api";
import { count, plural } from "@mongo2yb/common/text";
import { isStopped, totalOf } from "./live.ts";

export interface Stage {
  title: string;
  state: "done" | "under way" | "next" | "later" | "blocked" | "stopped" | "skipped";
  detail: string;
}

/** `timeOf` words a time that is given in ISO 8601. */
export function stagesOf(status: StatusResult, timeOf: (iso: string) => string): Stage[] {
  const { phase, done, total, cutoverAt, fallback, follows, problems } = status;
  const isCopied = phase === "following" || phase === "complete";
  const running = isStopped(status) ? "stopped" : "under way";
  const copy: Stage = {
    title: "Copy",
    state: problems.length > 0 ? "blocked" : isCopied ? "done" : running,
    detail:
      phase === "extracted"
        ? "All is read. Add --to to see the load."
        : `${count(done)} of ${plural(total, "document")}.`,
  };
  const changes = totalOf(status, "changes") ?? 0;

  const follow: Stage = {
    title: "Follow changes",
    state: !follows ? (isCopied ? "skipped" : "later") : cutoverAt ? "done" : running,
    detail: follows ? `${plural(changes, "change")} applied.` : "A source that is in use needs --follow.",
  };
  const wayBack: Stage[] = fallback
    ? [
        {
          title: "Way back",
          state: fallback === "recording" ? "under way" : "done",
          detail: `The way back is ${fallback}.`,
        },
      ]
    : [];
  const prepare = preparationOf(status, isCopied, timeOf);
  return [copy, follow, prepare, cutoverOf(status, isCopied && prepare.state === "done", timeOf), ...wayBack];
}

function preparationOf(
  { preparation, cutoverAt }: StatusResult,
  isCopied: boolean,
  timeOf: (iso: string) => string,
): Stage {
  const title = "Prepare";
  if (preparation?.state === "finished" && preparation.since) {
    const asOf = timeOf(preparation.since);
    if (!preparation.foundDifferences || cutoverAt)
      return { title, state: "done", detail: `Indexed, and compared as of ${asOf}.` };
    return {
      title,
      state: "blocked",
      detail: `Found differences or dead letters as of ${asOf}. Mend them, then check with \`cutover --prepare --changes-only\`.`,
    };
  }
  if (cutoverAt) return { title, state: "skipped", detail: "The cutover did this itself." };
  if (preparation?.state === "unfinished")
    return { title, state: "under way", detail: "`cutover --prepare` has begun. If it was stopped, run it again." };
  const detail = preparation
    ? "The source was read again, so repeat `cutover --prepare`."
    : "`cutover --prepare` builds the indexes and compares ahead of time.";
  return { title, state: isCopied ? "next" : "later", detail };
}

function cutoverOf(status: StatusResult, isNext: boolean, timeOf: (iso: string) => string): Stage {
  const title = "Cut over";
  if (status.cutoverAt) return { title, state: "done", detail: `Found safe at ${timeOf(status.cutoverAt)}.` };
  const [deadLetters, caveats] = [totalOf(status, "deadLetters") ?? 0, status.caveats.filter(isUnsafe).length];
  const obstacles = [
    deadLetters > 0 && `${plural(deadLetters, "dead letter")} to mend`,
    caveats > 0 && `${plural(caveats, "caveat")} to mend or accept`,
  ].filter(Boolean);
  if (obstacles.length > 0) return { title, state: "blocked", detail: `${obstacles.join(", and ")}.` };
  return { title, state: isNext ? "next" : "later", detail: "Stop the application, then run `mongo2yb cutover`." };
}

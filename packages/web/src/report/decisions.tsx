// What the report opens with: whether the job is ready, and what someone has to decide.

import { hazardsBeyondCaveats, isUnsafe } from "@mongo2yb/common/api";
import { count, oneLine, plural } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import { Badge, Caveats, Prose, ShortList, type Tone } from "../parts.tsx";
import type { PlanReport } from "./plan-report.ts";

function judge({
  checks,
  caveats,
  deadLetters,
  collections,
  hasTarget,
}: PlanReport): [Tone, headline: string, detail: string] {
  const failed = checks.filter(({ ok }) => !ok).length;
  if (failed > 0) return ["bad", "Not ready", `${plural(failed, "check")} failed, so the copy cannot begin.`];
  const blocking = caveats.filter(isUnsafe).length;
  const obstacles = [
    blocking > 0 && `${plural(blocking, "caveat")} must be mended or accepted before the cutover.`,
    deadLetters.length > 0 &&
      `Some documents of ${plural(deadLetters.length, "collection")} do not fit, and stop a cutover as dead letters.`,
  ]
    .filter(Boolean)
    .join(" ");
  if (collections.length === 0)
    return ["warn", "Nothing to copy", `The source has no collection that can be copied. ${obstacles}`];
  if (!hasTarget)
    return ["warn", "The source is ready, and no target was checked", `Run the plan again with --to. ${obstacles}`];
  if (obstacles) return ["warn", "Ready to copy, but not to switch", `Every check passed. ${obstacles}`];
  return ["good", "Ready", "Every check passed, and nothing that was found stands in the way of a cutover."];
}

export function Verdict({ report }: { report: PlanReport }): VNode {
  const [tone, headline, detail] = judge(report);
  const points = report.caveats.length + hazardsBeyondCaveats(report).length;
  return (
    <div class={`banner ${tone}`}>
      <strong>{headline}</strong>
      <p>
        <Prose text={`${detail.trim()}${points > 0 ? ` See the ${plural(points, "point")} below.` : ""}`} />
      </p>
    </div>
  );
}

export function Decisions({ report }: { report: PlanReport }): VNode {
  const checksOf = (ok: boolean): VNode[] =>
    report.checks
      .filter((check) => check.ok === ok)
      .map(({ name, detail }) => (
        <li key={name}>
          <Badge tone={ok ? "good" : "bad"}>{ok ? "passed" : "failed"}</Badge>
          <div class="lines">
            <strong>{name}:</strong> <Prose text={detail} />
          </div>
        </li>
      ));
  const [failed, passed] = [checksOf(false), checksOf(true)];
  const blocking = report.caveats.filter(isUnsafe);
  const others = report.caveats.filter((caveat) => !isUnsafe(caveat));
  const hazards = hazardsBeyondCaveats(report).map((hazard) => (
    <li key={hazard}>
      <Badge tone="warn">hazard</Badge>
      <div>
        <Prose text={oneLine(hazard)} />
      </div>
    </li>
  ));
  const groups: [title: string, about: string, size: number, list: VNode][] = [
    ["Failed checks", "Mend these first.", failed.length, <ShortList key="failed" items={failed} />],
    [
      "Caveats that stand in the way of the cutover",
      "The application would miss these after the switch. Each must be mended, or accepted with --accept.",
      blocking.length,
      <Caveats key="blocking" caveats={blocking} />,
    ],
    [
      "Caveats to know of",
      "These work differently after the switch, and do not hold it up.",
      others.length,
      <Caveats key="others" caveats={others} />,
    ],
    [
      "Hazards",
      "These may surprise you during the copy or in the tables.",
      hazards.length,
      <ShortList key="hazards" items={hazards} />,
    ],
  ];
  const present = groups.filter(([, , entries]) => entries > 0);
  return (
    <>
      {present.length === 0 && <p>Nothing does.</p>}
      {present.map(([title, about, entries, list]) => (
        <div key={title}>
          <h3>
            {title} ({count(entries)})
          </h3>
          <p class="muted">
            <Prose text={about} />
          </p>
          {list}
        </div>
      ))}
      {passed.length > 0 && <h3>Checks that passed</h3>}
      <ShortList items={passed} />
    </>
  );
}

import type { CollectionResult, Phase, StatusResult } from "@mongo2yb/common/api";
import { count, duration, oneLine, plural, size } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Badge, Caveats, type Column, Figures, Name, Prose, percent, Section, Table, type Tone } from "../../parts.tsx";
import { isStopped, type Live, lagOf, totalOf, usesKafka } from "../live.ts";
import { type Stage, stagesOf } from "../stages.ts";
import { Chart } from "./chart.tsx";

/** The server looks each second, and a look may take a few. */
const STALE_MS = 6000;
const FILTER_FROM_COLLECTIONS = 12;

const STAGE_TONES: Record<Stage["state"], Tone | "active"> = {
  done: "good",
  "under way": "active",
  next: "active",
  later: "plain",
  blocked: "bad",
  stopped: "warn",
  skipped: "plain",
};
const PHASES: Record<Phase, string> = {
  extracting: "Reading the source",
  extracted: "The source is read",
  loading: "Loading the target",
  following: "Following changes",
  verifying: "Comparing",
  complete: "The copy is complete",
};

function timeOf(time: string | number): string {
  return new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}

export function Page({
  live: { status, ageMs, fault, history },
  seenAt,
  isServed,
}: {
  live: Live;
  seenAt: number;
  isServed: boolean;
}): VNode {
  const { job, run, phase, done, total, rate, secondsLeft, collections, caveats } = status;
  const isLost = !isServed || fault !== null || ageMs > STALE_MS;
  const share = total === 0 && phase === "extracting" ? "0%" : percent(done, total);
  const standing = status.cutoverAt ? "Cut over" : isStopped(status) ? "Stopped" : undefined;
  useEffect(() => {
    document.title = `${isLost ? "No contact" : (standing ?? (phase === "following" ? "Following" : share))} · ${oneLine(job)} · mongo2yb`;
  });
  const hasKafka = usesKafka(status);
  const lag = lagOf(status, seenAt);
  return (
    <>
      <header>
        <h1>
          Job <bdi>{oneLine(job)}</bdi>
          {run > 1 && `, run ${run}`}
        </h1>
        <p class="muted">
          {isLost ? "As it was at" : "Updated at"} {timeOf(seenAt)}. The source has been read as of{" "}
          {timeOf(status.dataAsOf)}.
        </p>
      </header>
      <div role="alert">
        {isLost && (
          <div class="banner bad">
            <strong>{isServed ? "Lost contact with the job" : "Lost contact with mongo2yb"}</strong>
            <p>
              <Prose
                text={
                  isServed
                    ? (fault ?? "It cannot be read at the moment.")
                    : "`mongo2yb status --web` has stopped, or cannot be reached. The job itself may well be running."
                }
              />{" "}
              What you see is out of date. This page keeps trying.
            </p>
          </div>
        )}
      </div>
      <main class={isLost ? "stale" : undefined}>
        {!isLost && <Warnings status={status} />}
        <p class="phase">
          <strong>{standing ?? PHASES[phase]}</strong>{" "}
          <span>
            {count(done)} of {plural(total, "document")} ({share})
          </span>
        </p>
        <progress
          aria-label="Documents copied"
          max={total || 1}
          value={total > 0 ? done : Number(phase !== "extracting")}
        />
        <Figures
          figures={[
            ["Written", count(totalOf(status, "written"))],
            ["Rate", rate === null ? "-" : `${count(rate)}/s`],
            ["Time left", duration(secondsLeft || null)],
            hasKafka ? ["Lag, in records", count(lag)] : ["Lag", duration(lag)],
            ["Changes", count(totalOf(status, "changes"))],
            ["Dead letters", count(totalOf(status, "deadLetters"))],
          ]}
        />
        <div class="charts">
          <Chart title="Rate" unit="documents a second" field="rate" history={history} />
          <Chart
            title="Lag"
            key={String(hasKafka)}
            unit={hasKafka ? "records" : "seconds"}
            field="lag"
            history={history}
            note={lag === null && !hasKafka ? "There is none without Kafka or --follow." : undefined}
          />
        </div>
        <Section id="stages" title="The way to the cutover">
          <ol class="stages">
            {stagesOf(status, timeOf).map(({ title, state, detail }) => (
              <li key={title} class={STAGE_TONES[state]}>
                <strong>{title}</strong> <span class="badge">{state}</span>
                <p>
                  <Prose text={detail} />
                </p>
              </li>
            ))}
          </ol>
        </Section>
        <Section id="collections" title="Collections">
          <Collections collections={collections} />
        </Section>
        <Section id="dead-letters" title="Dead letters">
          <DeadLetters status={status} />
        </Section>
        <Section id="caveats" title="Caveats">
          {caveats.length > 0 ? (
            <Caveats caveats={caveats} />
          ) : (
            <p class="muted">{status.workers.loaders ? "There are none." : "Add --to to see them."}</p>
          )}
        </Section>
        <Section id="workers" title="Workers">
          <Workers status={status} />
        </Section>
      </main>
      <footer class="muted">
        <a href="status.json">status.json</a> has all of this, as <code>status --json</code> prints it.
      </footer>
    </>
  );
}

function Warnings({ status }: { status: StatusResult }): VNode {
  const { problems, slot } = status;
  const warnings = [
    ...problems,
    ...(slot?.isLost ? [`The replication slot ${slot.name} is lost. Go on with --catch-up.`] : []),
    ...(isStopped(status) ? ["Nothing is running this job."] : []),
  ];
  return (
    <>
      {warnings.map((warning) => (
        <div key={warning} class="banner warn">
          <Prose text={oneLine(warning)} />
        </div>
      ))}
    </>
  );
}

const counted = (title: string, field: "read" | "written" | "rate" | "lag" | "changes"): Column<CollectionResult> => ({
  title,
  cell: (row) => count(row[field]),
  isNumber: true,
});

const COLLECTIONS: Column<CollectionResult>[] = [
  { title: "Collection", cell: ({ namespace }) => <Name of={namespace} /> },
  { title: "Done", cell: ({ done, total }) => percent(done, total), isNumber: true },
  { title: "Phase", cell: ({ phase }) => phase },
  counted("Read", "read"),
  counted("Written", "written"),
  counted("Rate", "rate"),
  { title: "Left", cell: ({ secondsLeft }) => duration(secondsLeft || null), isNumber: true },
  counted("Lag", "lag"),
  counted("Changes", "changes"),
  {
    title: "Dead letters",
    cell: ({ deadLetters }) => (deadLetters ? <Badge tone="bad">{count(deadLetters)}</Badge> : count(deadLetters)),
    isNumber: true,
  },
];

function Collections({ collections }: { collections: CollectionResult[] }): VNode {
  const [filter, setFilter] = useState("");
  const needsAttention = ({ done, total, deadLetters }: CollectionResult): number =>
    Number(Boolean(deadLetters)) * 2 + Number(done < total);
  const matching = collections.filter(({ namespace }) => namespace.toLowerCase().includes(filter.toLowerCase()));
  const isLong = collections.length >= FILTER_FROM_COLLECTIONS;
  return (
    <>
      {isLong && (
        <label>
          Only names with{" "}
          <input type="search" value={filter} onInput={({ currentTarget }) => setFilter(currentTarget.value)} />
        </label>
      )}
      <Table
        label="Collections"
        kind="long"
        columns={COLLECTIONS}
        rows={isLong ? matching.toSorted((a, b) => needsAttention(b) - needsAttention(a)) : matching}
      />
    </>
  );
}

const REASONS: Column<StatusResult["deadLetterReasons"][number]>[] = [
  { title: "Collection", cell: ({ namespace }) => <Name of={namespace} /> },
  { title: "Documents", cell: (group) => count(group.count), isNumber: true },
  { title: "Reason", cell: ({ reason }) => <div class="reason">{oneLine(reason)}</div> },
];

function DeadLetters({ status: { deadLetterReasons, workers } }: { status: StatusResult }): VNode {
  if (deadLetterReasons.length === 0)
    return <p class="muted">{workers.loaders ? "No document has been set aside." : "Add --to to see them."}</p>;
  return (
    <>
      <p class="muted">
        These documents were set aside, and are not lost. <code>mongo2yb dead-letters list</code> shows them.
      </p>
      <Table label="Dead letters by reason" kind="long" columns={REASONS} rows={deadLetterReasons} />
    </>
  );
}

function Workers({ status: { workers, slot } }: { status: StatusResult }): VNode {
  const list = (title: string, names: string[] | null): VNode => (
    <div>
      <h3>
        {title}
        {names && ` (${names.length})`}
      </h3>
      {names?.length ? (
        <ul>
          {names.map((name, index) => (
            <li key={index}>
              <Name of={name} />
            </li>
          ))}
        </ul>
      ) : (
        <p class="muted">{names ? "None is running." : "Add --to to see them."}</p>
      )}
    </div>
  );
  return (
    <>
      <div class="workers">
        {list("Extractors", workers.extractors)}
        {list("Loaders", workers.loaders)}
      </div>
      {slot && !slot.isLost && (
        <p>
          The replication slot <Name of={slot.name} /> holds back{" "}
          {slot.retainedBytes === null ? "the" : `${size(slot.retainedBytes)} of`} log
          {slot.isActive ? "" : ", and nobody is reading it"}.
        </p>
      )}
    </>
  );
}

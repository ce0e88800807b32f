// The plan as one HTML file. It has no script, since mail filters hold back attachments that do.

import { readFileSync } from "node:fs";
import type { FoundReference, PlannedCollection } from "@mongo2yb/common/api";
import { count, oneLine, plural, printable, size } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import { render } from "preact-render-to-string";
import { Badge, type Column, Figures, Name, percent, Scroller, Section, Table } from "../parts.tsx";
import { Decisions, Verdict } from "./decisions.tsx";
import { Diagram } from "./diagram.tsx";
import { Fields } from "./fields.tsx";
import { anchorOf, type PlanReport, type Shape } from "./plan-report.ts";
import { type DiagramPlan, planDiagrams } from "./table-graph.ts";

export type { PlanDetails } from "./plan-report.ts";

/** With more collections than this, each is folded away. */
const OPEN_COLLECTIONS = 8;

export function renderReport(report: PlanReport): string {
  const style = readFileSync(new URL("./web/report.css", import.meta.url), "utf8");
  const head = (
    <>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'" />
      <title>{`Migration plan: ${oneLine(report.job)}`}</title>
    </>
  );
  return `<!doctype html>\n<html lang="en"><head>${render(head)}<style>${style}</style></head><body>${render(<Report report={report} />)}</body></html>\n`;
}

function Report({ report }: { report: PlanReport }): VNode {
  const { job, madeAt, shapes = [], ddl, afterLoad, todo } = report;
  const diagrams = planDiagrams(shapes);
  const hasCollections = shapes.length > 0;
  // A MongoDB target has none.
  const hasTables = shapes.some(({ outline }) => outline.tables[0]?.columns.length);
  const statements = [
    ...ddl.map((sql) => `${sql};`),
    ...(afterLoad.length > 0 ? ["-- After the load, on the tables that mongo2yb has created:"] : []),
    ...afterLoad.map((sql) => `${sql};`),
  ];
  const sections: [id: string, title: string, content: VNode | false][] = [
    ["decisions", "What needs a decision", <Decisions key="decisions" report={report} />],
    ["sizes", "Sizes", hasCollections && <Sizes collections={report.collections} hasTables={hasTables} />],
    ["tables", "Tables", hasTables && <Tables diagrams={diagrams} references={report.references} />],
    [
      "fields",
      "Fields",
      hasCollections && <Collections shapes={shapes} diagrams={hasTables ? diagrams.own : new Map()} />,
    ],
    [
      "ddl",
      "DDL",
      statements.length > 0 && (
        <Sql about="These statements create the tables." label="DDL" text={statements.join("\n\n")} />
      ),
    ],
    [
      "todo",
      "To-do SQL",
      hasTables && todo !== undefined && (
        <Sql about="This is left to you, for after the cutover." label="To-do SQL" text={todo} />
      ),
    ],
  ];
  const present = sections.filter(([, , content]) => content);
  return (
    <>
      <header>
        <h1>
          Migration plan: <bdi>{oneLine(job)}</bdi>
        </h1>
        <p class="muted">
          Made by mongo2yb on {madeAt.slice(0, 10)} at {madeAt.slice(11, 16)} UTC. Making it changed nothing.
        </p>
        <Verdict report={report} />
        <nav aria-label="Sections">
          {present.map(([id, title]) => (
            <a key={id} href={`#${id}`}>
              {title}
            </a>
          ))}
        </nav>
      </header>
      <main>
        {present.map(([id, title, content]) => (
          <Section key={id} id={id} title={title}>
            {content}
          </Section>
        ))}
      </main>
    </>
  );
}

function Sizes({ collections, hasTables }: { collections: PlannedCollection[]; hasTables: boolean }): VNode {
  const sum = (of: (collection: PlannedCollection) => number | null): number =>
    collections.reduce((total, collection) => total + (of(collection) ?? 0), 0);
  const withKafka = collections.some(({ topic }) => topic !== null);
  const figures: [string, string][] = [
    ["Collections", count(collections.length)],
    ["Documents", count(sum(({ documents }) => documents))],
    ["Data", size(sum(({ bytes }) => bytes))],
  ];
  const columns: Column<PlannedCollection>[] = [
    {
      title: "Collection",
      cell: (row) => (
        <a href={`#${anchorOf(collections.indexOf(row))}`}>
          <Name of={row.namespace} />
        </a>
      ),
    },
    { title: "Documents", cell: ({ documents }) => count(documents), isNumber: true },
    { title: "Size", cell: ({ bytes }) => size(bytes), isNumber: true },
    { title: hasTables ? "Table" : "Copied to", cell: ({ table }) => <Name of={table} /> },
  ];
  if (hasTables) {
    figures.push(["Tables", count(sum(({ childTables }) => 1 + childTables.length))]);
    columns.push({ title: "Child tables", cell: ({ childTables }) => count(childTables.length), isNumber: true });
  }
  if (withKafka) {
    figures.push(["In Kafka, a replica", size(sum(({ topicBytes }) => topicBytes))]);
    columns.push({ title: "Partitions", cell: ({ partitions }) => count(partitions), isNumber: true });
  }
  return (
    <>
      <Figures figures={figures} />
      <Table
        label="Collections, the largest first"
        kind="long"
        columns={columns}
        rows={collections.toSorted((a, b) => b.bytes - a.bytes)}
      />
    </>
  );
}

const REFERENCES: Column<FoundReference>[] = [
  { title: "Collection", cell: ({ namespace }) => <Name of={namespace} /> },
  { title: "Field", cell: ({ field }) => <Name of={field} /> },
  {
    title: "Refers to",
    cell: ({ to, certain }) => (
      <>
        <Name of={to} /> {!certain && <Badge tone="plain">perhaps</Badge>}
      </>
    ),
  },
  { title: "Values", cell: ({ values, exact }) => `${count(values)}${exact ? "" : " sampled"}`, isNumber: true },
  {
    title: "Dangling",
    cell: ({ dangling, values }) => (dangling === 0 ? "none" : `${count(dangling)} (${percent(dangling, values)})`),
    isNumber: true,
  },
];

function Tables({
  diagrams: { shared, own, alone },
  references,
}: {
  diagrams: DiagramPlan;
  references: FoundReference[];
}): VNode {
  return (
    <>
      <p class="muted">
        A solid arrow leads from a child table, which holds an array's elements, to its parent. A dashed arrow is a
        reference: a field whose values are ids of another collection. A field with ↺ refers to its own table, and keys
        are underlined.
      </p>
      <div class="diagrams">
        {shared.map((graph) => (
          <Diagram key={graph.boxes[0]?.id} graph={graph} />
        ))}
      </div>
      {own.size > 0 && (
        <p>
          {plural(own.size, "collection")} are linked too closely for one picture. Each has its own under{" "}
          <a href="#fields">Fields</a>.
        </p>
      )}
      {alone > 0 && (
        <p>
          {plural(alone, "table")} have no child tables and no references, and are listed under{" "}
          <a href="#sizes">Sizes</a>.
        </p>
      )}
      {references.length > 0 && (
        <>
          <h3>References ({count(references.length)})</h3>
          <p class="muted">A dangling value is one that no document has as its id.</p>
          <Table label="References" kind="long" columns={REFERENCES} rows={references} />
        </>
      )}
    </>
  );
}

function Collections({ shapes, diagrams }: { shapes: Shape[]; diagrams: DiagramPlan["own"] }): VNode {
  return (
    <>
      {shapes.map((shape, index) => {
        const graph = diagrams.get(shape);
        return (
          <details key={shape.plan.topic} class="collection" open={shapes.length <= OPEN_COLLECTIONS}>
            <summary>
              <Name of={shape.plan.namespace} />{" "}
              <span class="muted">{plural(shape.plan.estimatedDocuments, "document")}</span>
            </summary>
            {/* A browser unfolds what a link leads into. */}
            <div id={anchorOf(index)}>
              {graph && (
                <div class="diagrams">
                  <Diagram graph={graph} />
                </div>
              )}
              <Fields shape={shape} />
            </div>
          </details>
        );
      })}
    </>
  );
}

function Sql({ about, label, text }: { about: string; label: string; text: string }): VNode {
  return (
    <>
      <p class="muted">{about}</p>
      <Scroller label={label} kind="long">
        <pre>{printable(text)}</pre>
      </Scroller>
    </>
  );
}

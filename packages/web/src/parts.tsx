// What both pages are made of. Preact writes every string as text, so no name from the user's data becomes markup.

import { type Caveat, isUnsafe } from "@mongo2yb/common/api";
import { oneLine, printable } from "@mongo2yb/common/text";
import type { ComponentChildren, VNode } from "preact";

export type Tone = "good" | "warn" | "bad" | "plain";

export function Section({ id, title, children }: { id: string; title: string; children: ComponentChildren }): VNode {
  return (
    <section id={id} aria-labelledby={`${id}-title`}>
      <h2 id={`${id}-title`}>{title}</h2>
      {children}
    </section>
  );
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Kept apart from its neighbours, whose order a name that runs from right to left would otherwise change. */
export function Name({ of }: { of: string }): VNode {
  return <bdi class="name">{oneLine(of)}</bdi>;
}

/** One of our messages, in which backticks mark a command. An option is kept from breaking at its dashes. */
export function Prose({ text }: { text: string }): VNode {
  const parts = printable(text).split(/(`(?:mongo2yb|cutover) [^`]+`|(?<= )--[a-z][a-z-]+)/);
  return (
    <>{parts.map((part, index) => (index % 2 === 1 ? <code key={index}>{part.replaceAll("`", "")}</code> : part))}</>
  );
}

/** What may be wider or taller than the screen. It takes the focus, so that the arrow keys can scroll it. */
export function Scroller({
  label,
  kind = "",
  children,
}: {
  label: string;
  kind?: string;
  children: ComponentChildren;
}): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a region that scrolls must be reachable by keyboard
    <section class={`scroller ${kind}`} aria-label={label} tabIndex={0}>
      {children}
    </section>
  );
}

export interface Column<Row> {
  title: string;
  cell(row: Row): ComponentChildren;
  isNumber?: true;
}

export function Table<Row>({
  label,
  columns,
  rows,
  kind,
}: {
  label: string;
  columns: Column<Row>[];
  rows: Row[];
  kind?: string;
}): VNode {
  const classOf = ({ isNumber }: Column<Row>): string | undefined => (isNumber ? "number" : undefined);
  return (
    <Scroller label={label} kind={kind}>
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} scope="col" class={classOf(column)}>
                {column.title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index}>
              {columns.map((column) => (
                <td key={column.title} class={classOf(column)} data-title={column.title}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </Scroller>
  );
}

export function Figures({ figures }: { figures: [label: string, value: string][] }): VNode {
  return (
    <dl class="figures">
      {figures.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

const ITEMS_SHOWN = 8;

/** The first few, and the rest behind a disclosure. */
export function ShortList({ items }: { items: VNode[] }): VNode {
  const shown = items.length > ITEMS_SHOWN + 2 ? ITEMS_SHOWN : items.length;
  return (
    <>
      <ul class="findings">{items.slice(0, shown)}</ul>
      {items.length > shown && (
        <details class="more">
          <summary>{items.length - shown} more</summary>
          <ul class="findings">{items.slice(shown)}</ul>
        </details>
      )}
    </>
  );
}

export function Caveats({ caveats }: { caveats: Caveat[] }): VNode {
  const items = caveats.map((caveat, index) => (
    <li key={index}>
      <Badge tone={isUnsafe(caveat) ? "bad" : caveat.kind === "info" ? "plain" : "warn"}>{caveat.kind}</Badge>
      <div>
        <Name of={caveat.namespace} />: <Prose text={caveat.detail} />
        {caveat.sql !== null && <pre>{printable(caveat.sql)};</pre>}
      </div>
    </li>
  ));
  return <ShortList items={items} />;
}

/** Never 0% for something, and never 100% for less than all. */
export function percent(part: number, whole: number): string {
  if (part >= whole) return "100%";
  const share = (100 * part) / whole;
  return share > 0 && share < 1 ? "<1%" : `${Math.min(99, Math.round(share))}%`;
}

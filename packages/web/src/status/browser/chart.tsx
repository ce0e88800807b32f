import { count } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import UPlot from "uplot";
import type { Sample } from "../live.ts";

const HEIGHT = 170;
const SHORTEST_SECONDS = 30;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

/** Asked at each drawing, so that the chart follows a change between light and dark. */
const color =
  (name: string, alpha = "") =>
  (): string =>
    getComputedStyle(document.body).getPropertyValue(name) + alpha;

function optionsFor(unit: string): UPlot.Options {
  const axis = {
    stroke: color("--muted"),
    grid: { stroke: color("--line"), width: 1 },
    ticks: { show: false },
    font: "12px system-ui, sans-serif",
  };
  const clock = (at: number, withSeconds: boolean): string =>
    new Date(at * 1000).toLocaleTimeString("en-GB", { timeStyle: withSeconds ? "medium" : "short" });
  return {
    width: 0,
    height: HEIGHT,
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: (_, first, last) => [first, Math.max(last, first + SHORTEST_SECONDS)] },
      y: { range: (_, __, highest) => [0, Math.max(5, (highest ?? 0) * 1.1)] },
    },
    axes: [
      { ...axis, space: 80, size: 28, values: (_, ticks, __, ___, step) => ticks.map((at) => clock(at, step < 60)) },
      { ...axis, size: 46, values: (_, ticks) => ticks.map((value) => compact.format(value)) },
    ],
    series: [
      { label: "Time", value: (_, at) => (at === null ? "-" : clock(at, true)) },
      {
        label: unit,
        stroke: color("--accent"),
        fill: color("--accent", "22"),
        width: 2,
        points: { show: false },
        value: (_, value) => count(value),
      },
    ],
  };
}

export function Chart({
  title,
  unit,
  field,
  history,
  note,
}: {
  title: string;
  unit: string;
  field: "rate" | "lag";
  history: Sample[];
  note?: string | undefined;
}): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<UPlot>(null);
  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const made = new UPlot(optionsFor(unit), [[], []], element);
    plot.current = made;
    new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => made.redraw());
  }, [unit]);
  useEffect(
    () => plot.current?.setData([history.map(({ at }) => at), history.map((sample) => sample[field])]),
    [history, field],
  );

  const highest = Math.max(0, ...history.map((sample) => sample[field] ?? 0));
  const summary = `${count(history.at(-1)?.[field] ?? null)} ${unit}, ${count(highest)} at most`;
  return (
    <figure class="chart">
      <figcaption>
        <strong>{title}</strong> <span class="muted">{note ?? summary}</span>
      </figcaption>
      <div ref={holder} role="img" aria-label={`${title}: ${summary}`} />
    </figure>
  );
}

import { Graph, layout } from "@dagrejs/dagre";
import { oneLine, plural } from "@mongo2yb/common/text";
import type { VNode } from "preact";
import stringWidth from "string-width";
import { Scroller } from "../parts.tsx";
import type { Arrow, Box, TableGraph } from "./table-graph.ts";

/** In pixels. The font is monospaced, so text can be measured without a browser. */
const CELL = 7.3;
const LINE = 18;
const HEAD = 26;
const PADDING = 9;
const COLUMNS_SHOWN = 7;
const LONGEST_TEXT = 34;

interface Point {
  x: number;
  y: number;
}

interface Rectangle extends Point {
  width: number;
  height: number;
}

function short(text: string): string {
  const characters = [...oneLine(text)];
  return characters.length > LONGEST_TEXT ? `${characters.slice(0, LONGEST_TEXT - 1).join("")}…` : characters.join("");
}

function linesOf({ table: { columns }, loops }: Box): Box["table"]["columns"] {
  const shown = columns.length > COLUMNS_SHOWN + 1 ? columns.slice(0, COLUMNS_SHOWN) : columns;
  const more =
    shown.length < columns.length
      ? [{ name: "", type: plural(columns.length - shown.length, "more column"), isKey: false }]
      : [];
  const lines = [...shown, ...more].map((line) => ({ ...line, name: short(line.name), type: short(line.type) }));
  return [
    ...lines,
    ...loops.slice(0, COLUMNS_SHOWN).map((field) => ({ name: "", type: `${short(field)} ↺`, isKey: false })),
  ];
}

function sizeOf(box: Box): Pick<Rectangle, "width" | "height"> {
  const lines = linesOf(box);
  const cells = Math.max(
    stringWidth(short(box.table.name)),
    ...lines.map(({ name, type }) => stringWidth(name + type) + 3),
  );
  return {
    width: Math.ceil(cells * CELL) + 2 * PADDING,
    height: HEAD + (lines.length > 0 ? lines.length * LINE + PADDING : 0),
  };
}

export function Diagram({ graph: { boxes, arrows } }: { graph: TableGraph }): VNode {
  const graph = new Graph({ multigraph: true }).setGraph({
    rankdir: "RL",
    nodesep: 22,
    ranksep: 44,
    marginx: 14,
    marginy: 14,
  });
  for (const box of boxes) graph.setNode(box.id, sizeOf(box));
  // Several references between two tables share an arrow.
  const merged = new Map<string, Arrow>();
  for (const arrow of arrows) {
    const name = `${arrow.from} ${arrow.to} ${arrow.field === undefined}`;
    const fields = [merged.get(name)?.field, arrow.field].filter((field) => field !== undefined);
    merged.set(name, { ...arrow, ...(fields.length > 0 && { field: fields.join(", ") }) });
  }
  for (const [name, { from, to, field }] of merged) {
    graph.setEdge(
      from,
      to,
      field === undefined
        ? {}
        : { width: stringWidth(short(field)) * CELL, height: LINE, labelpos: "r", labeloffset: 2 },
      name,
    );
  }
  layout(graph);
  const { width = 0, height = 0 } = graph.graph();
  const label = `Diagram of ${boxes.map(({ table }) => oneLine(table.name)).join(", ")}`;
  return (
    <Scroller label={label} kind="diagram">
      <svg width={Math.ceil(width)} height={Math.ceil(height)}>
        <title>{label}</title>
        {[...merged].map(([name, { from, to, field }]) => (
          <Edge key={name} field={field} {...graph.edge(from, to, name)} />
        ))}
        {boxes.map((box) => (
          <TableBox key={box.id} box={box} at={graph.node(box.id)} />
        ))}
      </svg>
    </Scroller>
  );
}

function Edge({ points, x, y, field }: Partial<Point> & { points: Point[]; field: string | undefined }): VNode {
  const text = ({ x: left, y: top }: Point): string => `${left.toFixed(1)} ${top.toFixed(1)}`;
  const [last, end] = points.slice(-2) as [Point, Point];
  // Each inner point rounds a corner, from the middle of one stretch to the middle of the next.
  const curves = points.slice(1, -1).map((corner, index) => {
    const next = points[index + 2] as Point;
    return `Q${text(corner)} ${text(next === end ? end : { x: (corner.x + next.x) / 2, y: (corner.y + next.y) / 2 })}`;
  });
  const degrees = (Math.atan2(end.y - last.y, end.x - last.x) * 180) / Math.PI;
  return (
    <g class={field === undefined ? "child" : "reference"}>
      <path class="edge" d={`M${text(points[0] as Point)} ${curves.join(" ")}`} />
      <polyline points="-8,-4 0,0 -8,4" transform={`translate(${text(end)}) rotate(${degrees.toFixed(0)})`} />
      {field !== undefined && (
        <text x={x} y={(y ?? 0) + 4} text-anchor="middle">
          <title>{oneLine(field)}</title>
          {short(field)}
        </text>
      )}
    </g>
  );
}

function TableBox({ box, at: { x, y, width, height } }: { box: Box; at: Rectangle }): VNode {
  const { table, anchor } = box;
  return (
    <g
      class={table.parent === undefined ? "root" : undefined}
      transform={`translate(${Math.round(x - width / 2) + 0.5} ${Math.round(y - height / 2) + 0.5})`}
    >
      <rect width={width} height={height} />
      <a href={`#${anchor}`}>
        <title>{oneLine(table.name)}</title>
        <rect class="head" width={width} height={HEAD} />
        <text class="title" x={PADDING} y={17}>
          {short(table.name)}
        </text>
      </a>
      {linesOf(box).map(({ name, type, isKey }, line) => (
        <g key={line} transform={`translate(0 ${HEAD + (line + 1) * LINE})`}>
          <text class={isKey ? "key" : undefined} x={PADDING}>
            {name}
          </text>
          <text class="type" x={width - PADDING} text-anchor="end">
            {type}
          </text>
        </g>
      ))}
    </g>
  );
}

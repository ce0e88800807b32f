import { oneLine } from "@mongo2yb/common/runtime";
import Table from "cli-table3";
import stringWidth from "string-width";
import { clip, wrap } from "./text.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
  /** Takes the place of `cell` if the table is too wide. */
  shorter?(row: Row): string;
  /** Text is aligned left, and cut if the table is too wide. Numbers never are. */
  isText?: true;
  /** In a narrow terminal the column is left out rather than squeezed. */
  optional?: true;
}

const GAP = 2;
const NARROWEST_TEXT = 12;
const NO_LINES = Object.fromEntries(
  ["top", "bottom", "left", "right", "mid"].flatMap((side) =>
    ["", "-mid", "-left", "-right"].map((part) => [side + part, ""]),
  ),
);

interface Filled {
  title: string;
  isText?: true;
  optional?: true;
  cells: string[];
  width: number;
}

/** Where even the columns that matter do not fit, each row becomes a short paragraph. */
export function renderTable<Row>(allColumns: Column<Row>[], rows: Row[], width: number): string {
  const fill = (short: boolean): Filled[] =>
    allColumns.map((column) => {
      const cells = rows.map((row) => oneLine(((short && column.shorter) || column.cell)(row)));
      const widest = cells.reduce((most, cell) => Math.max(most, stringWidth(cell)), column.title.length);
      return { ...column, cells, width: widest };
    });
  const whole = fill(false);
  const columns = widthOf(whole) <= width ? whole : squeeze(fill(true), width);
  return widthOf(columns) <= width ? asGrid(columns) : asParagraphs(columns, width);
}

function widthOf(columns: Filled[]): number {
  return columns.reduce((sum, column) => sum + column.width + GAP, -GAP);
}

function squeeze(columns: Filled[], width: number): Filled[] {
  while (widthOf(columns) > width) {
    const widest = columns
      .filter((column) => column.isText && column.width > NARROWEST_TEXT)
      .sort((a, b) => b.width - a.width)[0];
    const optional = columns.findLastIndex((column) => column.optional);
    if (widest && (optional < 0 || widest.width > 2 * NARROWEST_TEXT)) widest.width--;
    else if (optional >= 0) columns.splice(optional, 1);
    else break;
  }
  return columns;
}

function asGrid(columns: Filled[]): string {
  const table = new Table({
    head: columns.map(({ title }) => title),
    colWidths: columns.map((column) => column.width),
    colAligns: columns.map(({ isText }) => (isText ? "left" : "right")),
    chars: { ...NO_LINES, middle: " ".repeat(GAP) },
    style: { head: [], border: [], "padding-left": 0, "padding-right": 0 },
  });
  for (const row of columns[0]?.cells.keys() ?? []) {
    table.push(columns.map(({ cells, width }) => clip(cells[row] ?? "", width)));
  }
  return table.toString().replace(/ +$/gm, "");
}

function asParagraphs([names, ...others]: Filled[], width: number): string {
  const paragraphs = names?.cells.map((name, row) => {
    // A title stays on the line of its figure.
    const figures = others.map(({ title, cells, isText }) =>
      isText ? cells[row] : `${title.toLowerCase()} ${cells[row]}`.replaceAll(" ", "\u00a0"),
    );
    return `${clip(name, width)}\n${wrap(`  ${figures.join(", ")}`, width).replaceAll("\u00a0", " ")}`;
  });
  return paragraphs?.join("\n") ?? "";
}

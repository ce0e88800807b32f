import Table from "cli-table3";
import { oneLine } from "./text.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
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

export function renderTable<Row>(allColumns: Column<Row>[], rows: Row[], width: number): string {
  const columns = allColumns.map((column) => {
    const cells = rows.map((row) => oneLine(column.cell(row)));
    return {
      ...column,
      cells,
      width: cells.reduce((widest, cell) => Math.max(widest, widthOf(cell)), column.title.length),
    };
  });
  const excess = (): number => columns.reduce((sum, column) => sum + column.width + GAP, -GAP) - width;
  while (excess() > 0) {
    const widest = columns
      .filter((column) => column.isText && column.width > NARROWEST_TEXT)
      .sort((a, b) => b.width - a.width)[0];
    const optional = columns.findLastIndex((column) => column.optional);
    if (widest && (optional < 0 || widest.width > 2 * NARROWEST_TEXT)) widest.width--;
    else if (optional >= 0) columns.splice(optional, 1);
    else break;
  }
  const table = new Table({
    head: columns.map(({ title }) => title),
    colWidths: columns.map((column) => column.width),
    colAligns: columns.map(({ isText }) => (isText ? "left" : "right")),
    chars: { ...NO_LINES, middle: " ".repeat(GAP) },
    style: { head: [], border: [], "padding-left": 0, "padding-right": 0 },
  });
  table.push(...rows.map((_, row) => columns.map(({ cells }) => cells[row])));
  return table.toString().replace(/ +$/gm, "");
}

/** East Asian letters and emoji take two cells. */
function widthOf(text: string): number {
  return (
    [...text].length +
    (text.match(/[\p{sc=Han}\p{sc=Hangul}\p{sc=Hiragana}\p{sc=Katakana}\p{Emoji_Presentation}]/gu)?.length ?? 0)
  );
}

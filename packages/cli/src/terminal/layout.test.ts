import { PassThrough } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import stringWidth from "string-width";
import { expect, test } from "vitest";
import { COLLECTION } from "./job-summary.ts";
import { ProgressBars } from "./progress-bars.ts";
import { type Column, renderTable } from "./table.ts";
import { clip, wrap } from "./text.ts";

const NAMES = [
  "shop.orders",
  "shop.evil\x1b[31m\nline",
  `shop.${"注文😀".repeat(12)}`,
  `shop.${"long_".repeat(30)}2024`,
];

function columnsOf(count: number): Column<{ namespace: string }>[] {
  return [
    COLLECTION,
    ...Array.from({ length: count }, (_, index) => ({ title: `N${index}`, cell: () => "1,234,567" })),
  ];
}

test.each([30, 40, 80])("a table fits %i columns and keeps every figure", (width) => {
  const text = renderTable(
    columnsOf(4),
    NAMES.map((namespace) => ({ namespace })),
    width,
  );
  expect(text.split("\n").filter((line) => stringWidth(line) > width)).toEqual([]);
  expect(text.match(/1,234,567/g)).toHaveLength(16);
  expect(text).not.toContain("\x1b");
});

test("the database's name is the first thing that a narrow table gives up", () => {
  const rows = [{ namespace: "warehouse.orders" }];
  expect(renderTable(columnsOf(1), rows, 80)).toBe("Collection               N0\nwarehouse.orders  1,234,567");
  expect(renderTable(columnsOf(1), rows, 22)).toBe("Collection         N0\norders      1,234,567");
});

test("a long name keeps both of its ends", () => {
  expect(clip("events_by_day_2024_01", 12)).toBe("events…24_01");
  expect(clip("注文履歴注文履歴", 8)).toBe("注文…歴");
});

test("words after one that is too long still wrap", () => {
  expect(wrap("- abcdefghijkl mn op qr st", 10)).toBe("- abcdefghijkl\n  mn op qr\n  st");
});

test.each([20, 40, 80])("the bars of 300 collections fit %i columns and 10 lines", (columns) => {
  const stream = Object.assign(new PassThrough(), { isTTY: true, columns, rows: 10 });
  const figures = { phase: "loading", done: 1_234_567, total: 9_999_999, rate: 123_456, secondsLeft: 4000 } as const;
  const collections = Array.from({ length: 300 }, (_, index) => ({ ...figures, namespace: NAMES[index % 4] ?? "" }));
  const bars = new ProgressBars(stream as unknown as NodeJS.WriteStream);
  bars.show({ ...figures, job: "shop", collections });
  stream.read();
  bars.print("note");
  const lines = stripVTControlCharacters(String(stream.read())).split("\n");
  bars.stop();
  expect(lines).toHaveLength(9);
  expect(lines.filter((line) => stringWidth(line) >= columns)).toEqual([]);
});

import { describe, expect, it } from "vitest";
import { RowBuffer } from "./row-buffer.ts";

function filled(castTypes: string[], ...rows: (string | null)[][]): RowBuffer {
  const buffer = new RowBuffer(
    castTypes.map((castType) => ({ castType })),
    0,
  );
  for (const cells of rows) append(buffer, cells);
  return buffer;
}

function append(buffer: RowBuffer, cells: (string | null)[]): void {
  buffer.beginRow();
  for (const [column, text] of cells.entries()) {
    if (text === null) {
      buffer.nullCell();
      continue;
    }
    const start = buffer.beginCell(column);
    buffer.writeText(text);
    buffer.endCell(start);
  }
}

describe("RowBuffer", () => {
  it("is itself the binary payload when every column is like text", () => {
    const rows = filled(["text", "jsonb"], ["a", "{}"]);
    const { format, data } = rows.copyPayload();
    expect([format, data.buffer === rows.bytes.buffer]).toEqual(["binary", true]);
    expect(data.toString("hex", 19)).toBe("0002" + "0000000161" + "00000003017b7d" + "ffff");
    expect(rows.cell(0, 1)).toBe("{}");
  });

  it("escapes for the text format wherever in a word the byte falls", () => {
    for (let length = 0; length < 9; length++) {
      const lead = "é\u000b".repeat(length % 3) + "x".repeat(length);
      const rows = filled(["text", "integer", "text"], [`${lead}\\\t\r\n`, null, lead], ["", "1", "\\N"]);
      expect(rows.copyPayload().data.toString()).toBe(`${lead}\\\\\\t\\r\\n\t\\N\t${lead}\n\t1\t\\\\N\n`);
    }
  });

  it("gives a range of rows as arrays, without jsonb's version byte", () => {
    const arrays = filled(["text", "jsonb"], ["a", "1"], ["b", null], ["c", "3"], ["d", "4"]).columnArrays(1, 3);
    expect(arrays.map((array) => array.toString("hex", 12))).toEqual([
      "0000000200000001" + "0000000162" + "0000000163",
      "0000000200000001" + "ffffffff" + "0000000133",
    ]);
  });

  it("finds cells again after it is cleared", () => {
    const rows = filled(["text"], ["x".repeat(1000)], ["b"]);
    expect(rows.cell(1, 0)).toBe("b");
    rows.clear();
    append(rows, [null]);
    append(rows, ["c"]);
    expect([rows.rowCount, rows.byteLength, rows.cell(0, 0), rows.cell(1, 0)]).toEqual([2, 13, null, "c"]);
  });
});

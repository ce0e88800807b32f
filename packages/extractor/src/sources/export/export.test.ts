import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { sampleDocuments } from "../../../../../test/data/arbitrary-bson.ts";
import { canonicalExport } from "../../../../../test/data/canonical-export.ts";
import { readFile, readFiles } from "../../../../../test/files/read-files.ts";

const LINES = ['{"_id":1,"n":9007199254740993,"s":"é}\\"東"}', '{"_id":2,"a":[{"b":5.0}],"e":{}}'];
const JSON_OF_LINES = ['{"_id":1,"n":{"$numberLong":"9007199254740993"},"s":"é}\\"東"}', LINES[1]];
const PRETTY = LINES.map((line) => line.replace(/^\{/, "{\n\t").replace(/,"/g, ',\n\t"').replace(/\}$/, "\n}"));

const FRAMINGS = {
  lines: `${LINES.join("\n")}\n`,
  "lines with gaps and no last end": `\n${LINES.join("\n\n")}`,
  "an array on one line": `[${LINES}]`,
  "an indented array": `[${PRETTY.join(",\n")}]\n`,
  "indented documents": PRETTY.join("\n"),
  "numbered documents": PRETTY.map((text, index) => `/* ${index + 1} */\n${text}\n`).join("\n"),
};
const ENCODINGS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark, CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-8, CR": (text) => Buffer.from(text.replaceAll("\n", "\r")),
  "UTF-16 LE with a mark": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16 BE with none": (text) => Buffer.from(text, "utf16le").swap16(),
  "gzipped UTF-16": (text) => gzipSync(Buffer.from(`\ufeff${text}`, "utf16le")),
};

describe("an export", () => {
  it.each(Object.entries(FRAMINGS))("of %s is read in every encoding", async (_, text) => {
    for (const encode of Object.values(ENCODINGS))
      expect(await readFile("a.json", encode(text))).toMatchObject({ json: JSON_OF_LINES, unreadable: [] });
  });

  it("in canonical form gives random BSON byte for byte, across chunks", async () => {
    const documents = sampleDocuments(1200, 15).filter(canonicalExport);
    expect(documents.length).toBeGreaterThan(400);
    const { documents: read } = await readFile("a.json", documents.map(canonicalExport).join("\n"));
    expect(read.map((bytes) => bytes.toString("hex"))).toEqual(documents.map((bytes) => bytes.toString("hex")));
  });

  it("means the same in relaxed, legacy and shell spelling", async () => {
    const id = "0123456789abcdef01234567";
    const spellings = [
      `{"_id":{"$oid":"${id}"},"d":{"$date":"2020-01-01T00:00:00Z"},"n":{"$numberLong":"7"},"b":{"$binary":{"base64":"AQ==","subType":"00"}},"r":{"$regularExpression":{"pattern":"^a","options":"i"}}}`,
      `{"_id":{"$oid":"${id}"},"d":{"$date":"2020-01-01T01:00:00.000+0100"},"n":{"$numberLong":"7"},"b":{"$binary":"AQ==","$type":"00"},"r":{"$regex":"^a","$options":"i"}}`,
      `{ "_id" : ObjectId("${id}"), d: ISODate("2020-01-01T00:00:00.000+0000"), 'n' : NumberLong(7), "b" : BinData(0, "AQ=="), "r" : /^a/i }`,
    ];
    const { json } = await readFile("a.json", spellings.join("\n"));
    expect(json).toEqual(Array(3).fill(spellings[0].replace(":00Z", ":00.000Z")));
  });

  it("rounds no number", async () => {
    const { json } = await readFile("a.json", '{"_id":[0.10000000000000001,0.12345678901234567890123,1e-400,1E+21]}');
    expect(json).toEqual([
      '{"_id":[0.1,{"$numberDecimal":"0.12345678901234567890123"},{"$numberDecimal":"1E-400"},1e+21]}',
    ]);
  });

  it("gives equal documents without an id keys of their own, the same each time", async () => {
    const [first, second] = [await readFile("a.json", "{}\n{}\n{}"), await readFile("a.json", "[{},{},{}]")];
    expect(new Set(first.keys).size).toBe(3);
    expect(second).toEqual(first);
  });

  it.each([
    ['{"_id":9,"a":}', "expected"],
    ['{"_id":9,"a":"no end}', "line 2"],
    ['{"_id":9,"a":{"b":1}', "line 2"],
    ['{"_id":{"$oid":"short"}}', "line 2"],
    ["id,name", "it is not a document"],
    [`{"_id":9,"a":${"[".repeat(150)}${"]".repeat(150)}}`, "100 levels"],
    [`{"_id":9,"a":${"[".repeat(100_000)}${"]".repeat(100_000)}}`, "100 levels"],
  ])("sets bad document %# aside with its line, and reads on", async (bad, reason) => {
    const { json, unreadable } = await readFile("a.json", [LINES[0], bad, LINES[1]].join("\n"));
    expect(json).toEqual(JSON_OF_LINES);
    expect(unreadable).toEqual([expect.stringMatching(/^a\.json, line 2: /)]);
    expect(unreadable[0]).toContain(reason);
  });

  it("sets a document past 16 MB aside", async () => {
    const { json, unreadable } = await readFile("a.json", `{"s":"${"x".repeat(17 << 20)}"}\n${LINES[1]}`);
    expect({ json, unreadable }).toEqual({ json: [LINES[1]], unreadable: [expect.stringContaining("16 MB")] });
  });

  it.each(["lines", "an array on one line", "an indented array", "indented documents"])(
    "of %s fails wherever a cut can be told",
    async (framing) => {
      const text = FRAMINGS[framing].trimEnd();
      for (let end = text.startsWith("[") ? 1 : text.indexOf('"_id":2'); end < text.length; end++)
        await expect(readFile("a.json", text.slice(0, end)), text.slice(0, end)).rejects.toThrow("is cut short");
    },
  );

  it("has a collection for each file of a folder, and refuses two of one name", async () => {
    const files = { "fs.files.json": "{}", "b.ndjson.gz": gzipSync("{}"), "empty.json": "", "notes.md": "# Notes" };
    expect(Object.keys(await readFiles(files))).toEqual(["b", "empty", "fs.files"]);
    await expect(readFiles({ ...files, "b.json": "{}" })).rejects.toThrow("would be one collection");
  });

  it("is told from CSV, and refuses what needs a server", async () => {
    await expect(readFile("a.csv", "id,name\n1,a\n")).rejects.toThrow("A CSV export keeps no types");
    for (const given of [{ "mongo.where": "{a:1}" }, { "collection.a.mongo.pipeline": "[{$limit:1}]" }])
      await expect(readFile("a.json", "{}", given)).rejects.toThrow(/needs a MongoDB server.*\n.*transform\.file/);
  });
});

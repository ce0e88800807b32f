import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { sampleDocuments } from "../../../../../test/data/arbitrary-bson.ts";
import { bsonOf, crc64, dumpArchive, dumpFolder } from "../../../../../test/data/dumps.ts";
import { raw, rawDocument } from "../../../../../test/data/raw-bson.ts";
import { readFile, readFiles } from "../../../../../test/files/read-files.ts";

const RANDOM = sampleDocuments(300, 15);
const FEW = [1, 2, 3].map((_id) => bsonOf({ _id, text: "some text" }));
const COLLECTIONS = [
  { database: "shop", name: "caf\u00e9 orders", documents: RANDOM },
  { database: "shop", name: "empty", documents: [] },
  { database: "shop", name: "few", documents: FEW },
  { database: "shop", name: "view", options: { viewOn: "few", pipeline: [] } },
  { database: "admin", name: "system.version", documents: FEW },
];
const SMALL_ARCHIVE = dumpArchive(COLLECTIONS.slice(1, 3), 2);

describe("a dump", () => {
  it.each([
    ["the top folder", dumpFolder(COLLECTIONS), ""],
    ["a database's folder", dumpFolder(COLLECTIONS), "shop"],
    ["a gzipped folder", dumpFolder(COLLECTIONS, { gzip: true }), ""],
    ["an archive", { backup: dumpArchive(COLLECTIONS) }, "backup"],
    ["a gzipped archive of any name", { "a.json": gzipSync(dumpArchive(COLLECTIONS)) }, "a.json"],
  ])("gives random BSON byte for byte from %s, in any number of ranges", async (_, files, from) => {
    const read = await readFiles(files, from, { "mongo.partition.count": "5" });
    expect(Object.keys(read)).toEqual(["caf\u00e9 orders", "empty", "few"]);
    expect(Object.values(read).map(({ documents }) => Buffer.concat(documents).toString("hex"))).toEqual(
      [RANDOM, [], FEW].map((documents) => Buffer.concat(documents).toString("hex")),
    );
  });

  it("is not taken for gzip when its first document's length looks like that", async () => {
    const document = rawDocument([
      ["_id", raw.int(1)],
      ["s", raw.string("x".repeat(0x088b1f - 22))],
    ]);
    expect(document.subarray(0, 3).toString("hex")).toBe("1f8b08");
    expect((await readFile("a.bson", document)).documents[0]?.equals(document)).toBe(true);
  });

  it("takes a name that was cut short from the metadata", async () => {
    const name = "n".repeat(240);
    const stem = `shop/${name.slice(0, 208)}%24${"h".repeat(27)}`;
    const files = { [`${stem}.bson`]: FEW[0], [`${stem}.metadata.json`]: JSON.stringify({ collectionName: name }) };
    expect(Object.keys(await readFiles(files))).toEqual([name]);
  });

  it("of several databases is refused with their names, unless one is named", async () => {
    const files = dumpFolder(["a", "b"].map((database) => ({ database, name: `of_${database}`, documents: FEW })));
    await expect(readFiles(files)).rejects.toThrow(/has 2 databases.\nSet mongo.database to one of: a, b/);
    expect(Object.keys(await readFiles(files, "", { "mongo.database": "b" }))).toEqual(["of_b"]);
  });

  it("fails where a file is cut inside a document, or is missing", async () => {
    const whole = Buffer.concat(FEW);
    for (const length of [whole.length - 1, FEW[0].length + 2])
      await expect(readFile("a.bson", whole.subarray(0, length))).rejects.toThrow("a.bson is cut short");
    await expect(readFile("a.bson.gz", gzipSync(whole).subarray(0, -3))).rejects.toThrow("is cut short");
    await expect(readFiles({ "shop/a.metadata.json": "{}" })).rejects.toThrow("lacks the documents of shop.a");
  });

  it("sets a malformed or too deep document aside with its place, and reads on", async () => {
    const malformed = Buffer.from(FEW[1]).fill(0x55, 4, 5);
    const deep = rawDocument([["a", Array.from({ length: 300 }).reduce((inner) => raw.array([inner]), raw.null)]]);
    const { documents, unreadable } = await readFile("a.bson", Buffer.concat([FEW[0], malformed, deep, FEW[2]]));
    expect(documents).toEqual([FEW[0], FEW[2]]);
    expect(unreadable).toEqual([
      expect.stringContaining(`a.bson, the document at byte ${FEW[0].length}:`),
      expect.stringContaining("100 levels"),
    ]);
  });

  it("is refused at once where a document claims more than 16 MB", async () => {
    const huge = Buffer.from(FEW[1]);
    huge.writeInt32LE(2 ** 31 - 1);
    await expect(readFile("a.bson", Buffer.concat([FEW[0], huge]))).rejects.toThrow("larger than 16 MB");
  });
});

describe("an archive", () => {
  it("is written here with the standard's CRC", () => {
    expect(crc64(Buffer.from("123456789"))).toBe(0x995dc9bbdf1939fan);
  });

  it("fails wherever it is cut, even between blocks", async () => {
    const ends = [...SMALL_ARCHIVE.keys()].filter(
      (at) => at > 4 && (at % 23 === 0 || SMALL_ARCHIVE.readInt32LE(at - 4) === -1),
    );
    for (const end of ends) await expect(readFile("a", SMALL_ARCHIVE.subarray(0, end))).rejects.toThrow("cut short");
  });

  it("fails on a changed letter, by its CRC", async () => {
    const changed = Buffer.from(SMALL_ARCHIVE.toString("latin1").replace("some text", "same text"), "latin1");
    await expect(readFile("a", changed)).rejects.toThrow("the documents of few do not match their CRC");
  });
});

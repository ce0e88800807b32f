import { BsonType, checkDocument, elements, findValue, int32At } from "@mongo2yb/common/ejson";
import type { DumpedDocuments } from "./dump.ts";

/** How many of the oplog's entries are about these collections. */
export async function countOplogWrites(
  oplog: DumpedDocuments | undefined,
  database: string,
  isWanted: (name: string) => boolean,
): Promise<number> {
  if (!oplog) return 0;
  const count = (entry: Buffer): number => {
    const textOf = (name: string): string => findValue(entry, 0, name)?.bytes.subarray(4, -1).toString() ?? "";
    const change = findValue(entry, 0, "o");
    const inner = change?.type === BsonType.object ? findValue(change.bytes, 0, "applyOps") : undefined;
    if (textOf("op") === "c" && inner?.type === BsonType.array) {
      return [...elements(inner.bytes, 0)].reduce(
        (sum, { type, bytes }) => sum + (type === BsonType.object ? count(bytes) : 0),
        0,
      );
    }
    // It is no entry of an oplog, so the file may be a collection's.
    if (textOf("op") === "") return 1;
    const namespace = textOf("ns");
    const name = namespace.slice(database.length + 1).replace(/^system\.buckets\./, "");
    return Number(textOf("op") !== "n" && namespace.startsWith(`${database}.`) && (name === "$cmd" || isWanted(name)));
  };
  let writes = 0;
  for await (const { bson, starts } of oplog.read(oplog.extent.marks[0] ?? 0, oplog.extent.end)) {
    for (const start of starts) {
      const entry = bson.subarray(start, start + int32At(bson, start));
      // One that cannot be read may be about anything.
      writes += checkDocument(entry, 0, entry.length) ? 1 : count(entry);
    }
  }
  return writes;
}

import { BsonType, nameEnd, unknownType } from "./bson.ts";
import type { ByteWriter } from "./byte-writer.ts";
import { writeQuoted } from "./write-text.ts";

/** The types that are too seldom stored for their speed to matter. */
export function writeRareValue(bson: Buffer, source: DataView, type: number, at: number, out: ByteWriter): void {
  switch (type) {
    case BsonType.timestamp:
      out.writeText(`{"$timestamp":{"t":${bson.readUInt32LE(at + 4)},"i":${bson.readUInt32LE(at)}}}`);
      break;
    case BsonType.regex:
      writeRegex(bson, source, at, out);
      break;
    case BsonType.javascript:
      writeTextAfter('{"$code":', bson, source, at, out);
      out.writeText("}");
      break;
    case BsonType.symbol:
      writeTextAfter('{"$symbol":', bson, source, at, out);
      out.writeText("}");
      break;
    case BsonType.dbPointer: {
      const id = writeTextAfter('{"$dbPointer":{"$ref":', bson, source, at, out);
      out.writeText(`,"$id":{"$oid":"${bson.toString("hex", id, id + 12)}"}}}`);
      break;
    }
    case BsonType.undefined:
      out.writeText('{"$undefined":true}');
      break;
    case BsonType.minKey:
      out.writeText('{"$minKey":1}');
      break;
    case BsonType.maxKey:
      out.writeText('{"$maxKey":1}');
      break;
    default:
      throw unknownType(type, at);
  }
}

/** Appends `opening` and the length-prefixed text at `at`. Returns the position after that text. */
export function writeTextAfter(opening: string, bson: Buffer, source: DataView, at: number, out: ByteWriter): number {
  const end = at + 3 + bson.readInt32LE(at);
  out.writeText(opening);
  writeQuoted(bson, source, at + 4, end, out);
  return end + 1;
}

function writeRegex(bson: Buffer, source: DataView, at: number, out: ByteWriter): void {
  const patternEnd = nameEnd(bson, at);
  out.writeText('{"$regularExpression":{"pattern":');
  writeQuoted(bson, source, at, patternEnd, out);
  out.writeText(',"options":');
  writeQuoted(bson, source, patternEnd + 1, nameEnd(bson, patternEnd + 1), out);
  out.writeText("}}");
}

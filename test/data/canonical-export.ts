// A document as `mongoexport --jsonFormat=canonical` writes it. The bson package cannot do that, as its objects reorder
// fields and lose the deprecated types. It shares no code with the product.
import { isUtf8 } from "node:buffer";
import { Decimal128 } from "bson";

class Unwritable extends Error {}

class Writer {
  private at = 0;

  constructor(private readonly bson: Buffer) {}

  document(isArray = false): string {
    this.take(4);
    const fields: string[] = [];
    for (let type = this.take(1).readUInt8(); type !== 0; type = this.take(1).readUInt8()) {
      const name = this.quoted(this.untilNul());
      if (/^"\$(?!ref"|id"|exists"|")/.test(name)) throw new Unwritable();
      fields.push((isArray ? "" : `${name}:`) + this.value(type));
    }
    return isArray ? `[${fields}]` : `{${fields}}`;
  }

  private take(count: number): Buffer {
    this.at += count;
    return this.bson.subarray(this.at - count, this.at);
  }

  private untilNul(): Buffer {
    return this.take(this.bson.indexOf(0, this.at) - this.at + 1).subarray(0, -1);
  }

  private quoted(bytes = this.take(this.take(4).readInt32LE()).subarray(0, -1)): string {
    if (!isUtf8(bytes)) throw new Unwritable();
    return JSON.stringify(bytes.toString());
  }

  private objectId(): string {
    return `{"$oid":"${this.take(12).toString("hex")}"}`;
  }

  private double(): string {
    const value = this.take(8).readDoubleLE();
    const text = Object.is(value, -0) ? "-0" : String(value).replace("e", "E");
    return `{"$numberDouble":"${text.replace(/^-?\d+$/, "$&.0")}"}`;
  }

  private binary(): string {
    const length = this.take(4).readInt32LE();
    const subType = this.take(1).toString("hex");
    const data = this.take(length).subarray(subType === "02" ? 4 : 0);
    return `{"$binary":{"base64":"${data.toString("base64")}","subType":"${subType}"}}`;
  }

  private value(type: number): string {
    const writers: Record<number, () => string> = {
      1: () => this.double(),
      2: () => this.quoted(),
      3: () => this.document(),
      4: () => this.document(true),
      5: () => this.binary(),
      6: () => '{"$undefined":true}',
      7: () => this.objectId(),
      8: () => String(this.take(1).readUInt8() === 1),
      9: () => `{"$date":{"$numberLong":"${this.take(8).readBigInt64LE()}"}}`,
      10: () => "null",
      11: () =>
        `{"$regularExpression":{"pattern":${this.quoted(this.untilNul())},"options":${this.quoted(this.untilNul())}}}`,
      12: () => `{"$dbPointer":{"$ref":${this.quoted()},"$id":${this.objectId()}}}`,
      13: () => `{"$code":${this.quoted()}}`,
      14: () => `{"$symbol":${this.quoted()}}`,
      15: () => this.take(4) && `{"$code":${this.quoted()},"$scope":${this.document()}}`,
      16: () => `{"$numberInt":"${this.take(4).readInt32LE()}"}`,
      17: () => {
        const [increment, seconds] = [this.take(4).readUInt32LE(), this.take(4).readUInt32LE()];
        return `{"$timestamp":{"t":${seconds},"i":${increment}}}`;
      },
      18: () => `{"$numberLong":"${this.take(8).readBigInt64LE()}"}`,
      19: () => `{"$numberDecimal":"${new Decimal128(this.take(16))}"}`,
      127: () => '{"$maxKey":1}',
      255: () => '{"$minKey":1}',
    };
    return (writers[type] as () => string)();
  }
}

/** Undefined for what an export cannot tell: text that is not UTF-8, or a field that is named like a type's wrapper. */
export function canonicalExport(document: Buffer): string | undefined {
  try {
    return new Writer(document).document();
  } catch (error) {
    if (error instanceof Unwritable) return undefined;
    throw error;
  }
}

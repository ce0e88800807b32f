// What docs/mapping.md says that a BSON document is in JSONB. It shares no code with the product.
import { isUtf8 } from "node:buffer";
import { Decimal128 } from "bson";

export type Spelling = "relaxed" | "canonical" | "plain";
export const SPELLINGS: Spelling[] = ["relaxed", "canonical", "plain"];

const WRAPPER =
  /^\$+(oid|symbol|number(Int|Long|Double|Decimal)|binary|uuid|code|scope|timestamp|regularExpression|regex|dbPointer|date|minKey|maxKey|undefined|rawString|rawBson)$/;
const FIRST_DATE = { relaxed: 0n, plain: -62135596800000n };
const LAST_DATE = 253402300799999n;

/** A JSON number with every digit, in one form for each value. */
function exactNumber(text: string): { exactly: string } {
  const [, sign, whole, fraction = "", power = "0"] = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text) ?? [];
  const digits = `${whole}${fraction}`.replace(/^0+/, "");
  const significant = digits.replace(/0+$/, "");
  const exponent = Number(power) - fraction.length + digits.length - significant.length;
  return { exactly: significant === "" ? "0" : `${sign}${significant}e${exponent}` };
}

/** Parses JSON into the form that `expectedJson` gives. */
export function parseJson(text: string): unknown {
  const tagged = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
    token.startsWith('"') ? token : JSON.stringify(exactNumber(token)),
  );
  return JSON.parse(tagged, (name, value) => (name === "$numberDouble" ? Number(value) : value));
}

class Reader {
  private at = 0;

  constructor(
    private readonly bson: Buffer,
    private readonly spelling: Spelling,
  ) {}

  document(): Record<string, unknown> {
    this.take(4);
    const fields: [string, unknown][] = [];
    for (let type = this.take(1).readUInt8(); type !== 0; type = this.take(1).readUInt8()) {
      const name = this.untilNul().toString();
      fields.push([WRAPPER.test(name) ? `$${name}` : name, this.value(type)]);
    }
    return Object.fromEntries(fields);
  }

  private take(count: number): Buffer {
    this.at += count;
    return this.bson.subarray(this.at - count, this.at);
  }

  private untilNul(): Buffer {
    return this.take(this.bson.indexOf(0, this.at) - this.at + 1).subarray(0, -1);
  }

  private text(bytes = this.take(this.take(4).readInt32LE()).subarray(0, -1)): unknown {
    return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : { $rawString: bytes.toString("base64") };
  }

  private objectId(): unknown {
    const $oid = this.take(12).toString("hex");
    return this.spelling === "plain" ? $oid : { $oid };
  }

  private integer(wrapper: string, value: number | bigint): unknown {
    return this.spelling === "canonical" ? { [wrapper]: String(value) } : exactNumber(String(value));
  }

  private double(value: number): unknown {
    const isBare = this.spelling !== "canonical" && Number.isFinite(value) && !Object.is(value, -0);
    return isBare ? exactNumber(String(value)) : { $numberDouble: value };
  }

  private decimal(text: string): unknown {
    const isBare = this.spelling === "plain" && !/NaN|Infinity|^-[0.]+(E|$)/.test(text);
    return isBare ? exactNumber(text) : { $numberDecimal: text };
  }

  private date(ms: bigint): unknown {
    if (this.spelling === "canonical" || ms < FIRST_DATE[this.spelling] || ms > LAST_DATE)
      return { $date: { $numberLong: String(ms) } };
    const $date = new Date(Number(ms)).toISOString();
    return this.spelling === "plain" ? $date : { $date };
  }

  private binary(): unknown {
    const length = this.take(4).readInt32LE();
    const subType = this.take(1).toString("hex");
    const data = this.take(length).subarray(subType === "02" ? 4 : 0);
    return { $binary: { base64: data.toString("base64"), subType } };
  }

  private value(type: number): unknown {
    const readers: Record<number, () => unknown> = {
      1: () => this.double(this.take(8).readDoubleLE()),
      2: () => this.text(),
      3: () => this.document(),
      4: () => Object.values(this.document()),
      5: () => this.binary(),
      6: () => ({ $undefined: true }),
      7: () => this.objectId(),
      8: () => this.take(1).readUInt8() === 1,
      9: () => this.date(this.take(8).readBigInt64LE()),
      10: () => null,
      11: () => ({ $regularExpression: { pattern: this.text(this.untilNul()), options: this.text(this.untilNul()) } }),
      12: () => ({ $dbPointer: { $ref: this.text(), $id: this.objectId() } }),
      13: () => ({ $code: this.text() }),
      14: () => ({ $symbol: this.text() }),
      15: () => this.take(4) && { $code: this.text(), $scope: this.document() },
      16: () => this.integer("$numberInt", this.take(4).readInt32LE()),
      17: () => {
        const half = () => exactNumber(String(this.take(4).readUInt32LE()));
        return { $timestamp: { i: half(), t: half() } };
      },
      18: () => this.integer("$numberLong", this.take(8).readBigInt64LE()),
      19: () => this.decimal(new Decimal128(this.take(16)).toString()),
      127: () => ({ $maxKey: exactNumber("1") }),
      255: () => ({ $minKey: exactNumber("1") }),
    };
    return (readers[type] as () => unknown)();
  }
}

export function expectedJson(bson: Buffer, spelling: Spelling): unknown {
  return new Reader(bson, spelling).document();
}

import { BsonType, int32At } from "../ejson/bson.ts";
import { decimalText } from "../ejson/decimal128.ts";

const NUMBER_TEXT = /^-?(\d+)(?:\.(\d+))?(?:e([+-]\d+))?$/i;
/** A decimal of this many digits survives a double. */
const EXACT_DIGITS = 15;

/** The most digits seen at one path. A double counts as its shortest text, and 0.5 has one digit before the point. */
export class NumberRange {
  /** Zero until a finite number is seen. */
  whole = 0;
  scale = 0;
  hasSpecial = false;
  private wholeLimit = 0;
  private scaleFactor = 1;

  add(bson: Buffer, type: number, at: number): void {
    if (type === BsonType.decimal) {
      this.addText(decimalText(bson, at));
    } else if (type === BsonType.long) {
      const rounded = int32At(bson, at + 4) * 2 ** 32 + (int32At(bson, at) >>> 0);
      if (Math.abs(rounded) >= this.wholeLimit) this.addText(String(bson.readBigInt64LE(at)));
    } else {
      const value = type === BsonType.int ? int32At(bson, at) : bson.readDoubleLE(at);
      if (Object.is(value, -0)) this.addText("-0");
      else if (!this.covers(Math.abs(value))) this.addText(String(value));
    }
  }

  /** Most numbers need no more digits than those before them, and that shows without making their text. */
  private covers(size: number): boolean {
    return size < this.wholeLimit && Math.round(size * this.scaleFactor) / this.scaleFactor === size;
  }

  private addText(text: string): void {
    const match = NUMBER_TEXT.exec(text);
    if (!match) {
      this.hasSpecial = true;
      return;
    }
    const [, whole = "", fraction = "", power = "0"] = match;
    const isZero = whole === "0" && !/[1-9]/.test(fraction);
    if (isZero && text.startsWith("-")) this.hasSpecial = true;
    this.widen(isZero ? 1 : Math.max(whole.length + Number(power), 1), fraction.length - Number(power));
  }

  private widen(whole: number, scale: number): void {
    if (whole <= this.whole && scale <= this.scale) return;
    this.whole = Math.max(this.whole, whole);
    this.scale = Math.max(this.scale, scale);
    // Parsed, because `**` need not give the nearest double.
    this.wholeLimit = Number(`1e${this.whole}`);
    this.scaleFactor = Number(`1e${Math.min(this.scale, EXACT_DIGITS)}`);
  }
}

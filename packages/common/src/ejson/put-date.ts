import { putShort } from "./digits.ts";
import { Literal } from "./literal.ts";
import { putLong } from "./put-number.ts";

const DAY_MS = 86_400_000;
const YEAR_10000_MS = 253_402_300_800_000;
const ISO_DATE = new Literal('{"$date":"');
const FAR_DATE = new Literal('{"$date":');

/** A date, from the two signed halves of its milliseconds. */
export function putDate(view: DataView, to: number, low: number, high: number): number {
  const time = high * 0x1_0000_0000 + (low >>> 0);
  if (time < 0 || time >= YEAR_10000_MS) {
    const end = putLong(view, FAR_DATE.put(view, to), low, high);
    view.setUint8(end, 0x7d);
    return end + 1;
  }
  const days = Math.floor(time / DAY_MS);
  const at = ISO_DATE.put(view, to);
  putDay(view, at, days | 0);
  putTimeOfDay(view, at + 10, (time - days * DAY_MS) | 0);
  view.setInt32(at + 23, 0x7d225a, true); // Z"}
  return at + 26;
}

/** `YYYY-MM-DD`, by Neri and Schneider's method: years begin in March, so that the leap day comes last. */
function putDay(view: DataView, to: number, daysSince1970: number): void {
  const quarterDays = 4 * (daysSince1970 + 719_468) + 3;
  const century = (quarterDays / 146_097) | 0;
  const inCentury = (quarterDays - century * 146_097) | 3;
  const yearOfCentury = (inCentury / 1461) | 0;
  const dayOfYear = (inCentury - yearOfCentury * 1461) >> 2;
  const monthAndDay = 2141 * dayOfYear + 197_913;
  const nextYear = dayOfYear >= 306 ? 1 : 0;
  putShort(view, to, century * 100 + yearOfCentury + nextYear, 4);
  putPart(view, to + 4, 0x2d, (monthAndDay >> 16) - 12 * nextYear);
  putPart(view, to + 7, 0x2d, (((monthAndDay & 0xffff) / 2141) | 0) + 1);
}

/** `THH:MM:SS.mmm` */
function putTimeOfDay(view: DataView, to: number, milliseconds: number): void {
  const seconds = (milliseconds / 1000) | 0;
  const minutes = (seconds / 60) | 0;
  const hours = (minutes / 60) | 0;
  putPart(view, to, 0x54, hours);
  putPart(view, to + 3, 0x3a, minutes - hours * 60);
  putPart(view, to + 6, 0x3a, seconds - minutes * 60);
  view.setUint8(to + 9, 0x2e);
  putShort(view, to + 10, milliseconds - seconds * 1000, 3);
}

/** A separator and two digits, in one store. */
function putPart(view: DataView, to: number, separator: number, value: number): void {
  const tens = (value * 103) >> 10;
  view.setInt32(to, 0x303000 | separator | (tens << 8) | ((value - tens * 10) << 16), true);
}

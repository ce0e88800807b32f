import { isDigit } from "../characters.ts";
import { Kind, type Scanner, type Value } from "../scanner.ts";
import { type CellWriter, Fit, stringOf, writeVerbatim } from "./cell-writer.ts";
import { isWholeNumber } from "./decimal.ts";

const DAY = 86_400_000;
/** 24 November 4714 BC, where PostgreSQL's calendar starts. */
const EARLIEST = -210_866_803_200_000;
/** The end of JavaScript's calendar, in the year 275760, less a day's room for rounding. */
const LATEST = 8_640_000_000_000_000 - DAY;
const LETTER_Z = 0x5a;
const ISO_8601 = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)? ?(?:Z|([+-]\d\d)(?::?(\d\d))?)?)?$/;

interface Instant {
  /** Milliseconds since 1970, on a whole second. */
  second: number;
  nanoseconds: number;
}

/** Milliseconds since 1970, if the value is a date that both calendars reach. */
export function millisecondsOf(input: Scanner, value: Value): number | undefined {
  let time = Number.NaN;
  if (value.kind === Kind.isoDate) time = Date.parse(input.asciiOf(value));
  if (value.kind === Kind.millisecondDate && isWholeNumber(input.bytes, value.textStart, value.textEnd)) {
    time = Number(input.asciiOf(value));
  }
  return time >= EARLIEST && time <= LATEST ? time : undefined;
}

function instantOf(input: Scanner, value: Value, converts: boolean): Instant | undefined {
  const time = millisecondsOf(input, value);
  if (time === undefined) return converts ? parseInstant(stringOf(input, value)?.trim() ?? "") : undefined;
  const fraction = ((time % 1000) + 1000) % 1000;
  return { second: time - fraction, nanoseconds: fraction * 1e6 };
}

/** Text without a zone is UTC, so that no result depends on where the loader or the database runs. */
function parseInstant(text: string): Instant | undefined {
  const match = ISO_8601.exec(text);
  if (match === null) return undefined;
  const [, day = "", minute = "00:00", seconds = "00", fraction = "", zoneHours = "+00", zoneMinutes = "00"] = match;
  const second = Date.parse(`${day}T${minute}:${seconds}${zoneHours}:${zoneMinutes}`);
  // Date.parse reads 30 February as a day in March.
  if (Number.isNaN(second) || !new Date(`${day}T00:00:00Z`).toISOString().startsWith(day)) return undefined;
  return { second, nanoseconds: Number(fraction.padEnd(9, "0")) };
}

function formatInstant(second: number, timeOfDay: (clock: string) => string): string {
  const date = new Date(second);
  const year = date.getUTCFullYear();
  const iso = date.toISOString();
  const day = `${String(year > 0 ? year : 1 - year).padStart(4, "0")}${iso.slice(-20, -14)}`;
  return `${day}${timeOfDay(iso.slice(-13, -5))}${year > 0 ? "" : " BC"}`;
}

/** A column without a time zone ignores the offset, and so gets the time in UTC. */
export function timestampWriter(precision: number, converts: boolean): CellWriter {
  const step = 10 ** (9 - precision);
  return ({ input }, value, out) => {
    if (value.kind === Kind.isoDate && precision >= 3) {
      const { bytes } = input;
      const wellFormed = isDigit(bytes[value.textStart] as number) && bytes[value.textEnd - 1] === LETTER_Z;
      return wellFormed ? writeVerbatim(input, value, out) : Fit.misfit;
    }
    const instant = instantOf(input, value, converts);
    if (instant === undefined) return Fit.misfit;
    const nanoseconds = Math.round(instant.nanoseconds / step) * step;
    if (nanoseconds !== instant.nanoseconds && !converts) return Fit.misfit;
    const fraction = String((nanoseconds % 1e9) / 1000).padStart(6, "0");
    out.writeAscii(
      formatInstant(instant.second + (nanoseconds === 1e9 ? 1000 : 0), (clock) => ` ${clock}.${fraction}+00`),
    );
    return nanoseconds === instant.nanoseconds ? Fit.exact : Fit.rounded;
  };
}

export function dateWriter(converts: boolean): CellWriter {
  return ({ input }, value, out) => {
    const instant = instantOf(input, value, converts);
    if (instant === undefined) return Fit.misfit;
    const midnight = instant.second % DAY === 0 && instant.nanoseconds === 0;
    if (!midnight && !converts) return Fit.misfit;
    out.writeAscii(formatInstant(instant.second, () => ""));
    return midnight ? Fit.exact : Fit.rounded;
  };
}

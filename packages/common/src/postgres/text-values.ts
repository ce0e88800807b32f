// Values as the server writes them, under the settings that every session makes.

/** A value that BSON has no equal of. The message says what kind it is, and never quotes it. */
export class UnfitValue extends Error {}

const TIMESTAMP = /^(\d{4,6})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?(?:\+00)?( BC)?$/;

export interface Timestamp {
  milliseconds: number;
  /** What is left after those, from 0 to 999. */
  microseconds: number;
}

/** One without a time zone is taken to be in UTC. */
export function parseTimestamp(text: string): Timestamp {
  const [, year, month, day, hours, minutes, seconds, fraction = "", era] = TIMESTAMP.exec(text) ?? [];
  const date = new Date(0);
  date.setUTCFullYear(era ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day));
  const micros = Number(fraction.padEnd(6, "0"));
  const milliseconds = date.setUTCHours(Number(hours), Number(minutes), Number(seconds), Math.floor(micros / 1000));
  if (year === undefined && !text.endsWith("infinity"))
    throw new UnfitValue("a value that is no timestamp, in a column that had that type");
  if (Number.isNaN(milliseconds)) throw new UnfitValue("a timestamp that is infinite, or past the year 275760");
  return { milliseconds, microseconds: micros % 1000 };
}

/** With no fraction, or one of three or six digits. */
export function isoOfTimestamp({ milliseconds, microseconds }: Timestamp): string {
  const iso = new Date(milliseconds).toISOString();
  return microseconds > 0 ? `${iso.slice(0, -1)}${String(microseconds).padStart(3, "0")}Z` : iso.replace(".000Z", "Z");
}

/** The server does not read ISO 8601's signed years. */
export function timestampOfIso(iso: string): string {
  return iso.replace(/^([+-]\d{6}|0000)(.*)$/, (_, year: string, rest: string) =>
    Number(year) > 0 ? `${Number(year)}${rest}` : `${String(1 - Number(year)).padStart(4, "0")}${rest} BC`,
  );
}

export type ArrayItem = string | null | ArrayItem[];

/** The driver's own parser knows no other delimiter than the comma, and drops the bounds without a word. */
export function parseArray(text: string, delimiter = ","): ArrayItem[] {
  if (!text.startsWith("{")) throw new UnfitValue("an array that does not begin at index 1");
  const open: ArrayItem[][] = [[]];
  for (let at = 0; at < text.length; at++) {
    const items = open.at(-1) as ArrayItem[];
    const start = at;
    if (text[at] === "{") open.push(items[items.push([]) - 1] as ArrayItem[]);
    else if (text[at] === "}") open.pop();
    else if (text[at] === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === "\\") at++;
      items.push(text.slice(start + 1, at).replace(/\\(.)/gs, "$1"));
    } else if (text[at] !== delimiter) {
      while (at + 1 < text.length && text[at + 1] !== delimiter && text[at + 1] !== "}") at++;
      const bare = text.slice(start, at + 1);
      items.push(bare === "NULL" ? null : bare);
    }
  }
  return open[0]?.[0] as ArrayItem[];
}

import { type Pair, parseLines } from "dot-properties";
import { Refusal } from "../runtime/errors.ts";
import type { Place } from "./keys.ts";
import { readTextFile } from "./text-file.ts";

/** One `key=value`, from wherever it was given. */
export interface Entry {
  readonly key: string;
  readonly text: string;
  readonly place: Place;
}

interface WrittenPair {
  readonly key: string;
  readonly line: number;
  /** The value with its escapes and continuation lines still in it. */
  written: string;
}

const QUERY_KEY = /(^|\.)mongo\.(pipeline|where|hint)$/;
/** No line of a query starts like this: there, a dotted name is quoted and `=` has no place. */
const SETTING_START = /^[ \t]*([A-Za-z][\w-]*\.[A-Za-z]|[\w-]+[ \t]*=)/;
/** Spaces after a continuation backslash are invisible in an editor, and Java would end the value there. */
const PADDED_CONTINUATION = /(?<!\\)((?:\\\\)*\\)[ \t]+\n(?=([^\n]*))/g;

export function readProperties(path: string, notices: string[]): Entry[] {
  const file = readTextFile(path, "The settings file");
  const entries = writtenPairs(file.text).map(({ key, line, written }): Entry => {
    const place: Place = (linesBelow) => ` on line ${line + linesBelow} of ${path}`;
    const dropped = droppedEscape(written);
    if (dropped !== undefined && QUERY_KEY.test(key)) {
      throw new Refusal(
        `${key}${place(0)} has ${dropped}, and the .properties format would drop that backslash.`,
        `Write \\${dropped} to keep the backslash, or remove it.`,
      );
    }
    const notice = (what: string): number => notices.push(`${key}${place(0)} ${what}`);
    if (dropped !== undefined) notice("has a backslash that is dropped. Write \\\\ to keep it.");
    if (/^"[^"]*"\s*$/.test(written) && !QUERY_KEY.test(key)) notice("is in quotes, which count as part of the value.");
    const lastLine = line + lineBreaks(written);
    if (file.latin1Lines.some((number) => number >= line && number <= lastLine)) {
      notice("is not UTF-8, and was read as Latin-1. If that is wrong, save the file as UTF-8.");
    }
    return { key, text: unescapeValue(written), place };
  });
  const seen = new Map<string, string>();
  for (const { key, text, place } of entries) {
    if ((seen.get(key) ?? text) !== text) notices.push(`${key} is set more than once; the value${place(0)} wins.`);
    seen.set(key, text);
  }
  return entries;
}

function writtenPairs(original: string): WrittenPair[] {
  const source = original
    .replace(/\r\n?/g, "\n")
    // Files joined with `cat` keep their byte-order marks, and text pasted from a web page has no-break spaces.
    .replace(/^[\ufeff\u00a0\u200b \t]+/gm, (indent) => indent.replace(/[^ \t]/g, " "))
    .replace(PADDED_CONTINUATION, (whole, slashes: string, next: string) =>
      /^\s*([#!]|$)/.test(next) || SETTING_START.test(next) ? whole : `${slashes}\n`,
    );
  const pairs: WrittenPair[] = [];
  let line = 1;
  let counted = 0;
  for (const node of parseLines(source, true)) {
    if (node.type !== "PAIR") continue;
    const [start, , valueStart, end] = node.range;
    line += lineBreaks(source.slice(counted, start));
    counted = start;
    const last = pairs.at(-1);
    const whole = source.slice(start, end);
    if (last !== undefined && QUERY_KEY.test(last.key) && continuesQuery(last.written, whole)) {
      last.written += "\n".repeat(line - last.line - lineBreaks(last.written)) + whole;
    } else {
      pairs.push({ key: (node as Pair).key.trim(), line, written: source.slice(valueStart, end) });
    }
  }
  return pairs;
}

/** A query pasted over several lines, with no backslashes at their ends, is still one value. */
function continuesQuery(soFar: string, nextLine: string): boolean {
  return /^\s*[[{]/.test(soFar || nextLine) && !SETTING_START.test(nextLine);
}

function lineBreaks(text: string): number {
  return text.split("\n").length - 1;
}

/** The first backslash that Java drops although it escapes nothing, with the character after it. */
function droppedEscape(written: string): string | undefined {
  return written.match(/\\(?:u[\da-fA-F]{4}|.)/gs)?.find((pair) => /^\\[^\\\s:=#!"'tnrf]$/.test(pair));
}

function unescapeValue(written: string): string {
  const trimmed = written.trim();
  const endsInEscape = /(?<!\\)(\\\\)*\\$/.test(trimmed);
  const value = endsInEscape ? written.trimStart().slice(0, trimmed.length + 1) : trimmed;
  const oneLine = value.replace(/\\.|\n/gs, (found) => (found === "\n" ? "\\n" : found));
  return parseLines(`key=${oneLine}`)[0]?.[1] ?? "";
}

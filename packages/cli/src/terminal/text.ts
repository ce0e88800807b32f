import { cellsOf } from "./width.ts";

const UNITS = ["B", "kB", "MB", "GB", "TB"];

/** Names and values come from the user's data, and must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n]|[\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** For a name, which must also stay on its line. */
export function oneLine(text: string): string {
  return printable(text).replaceAll("\n", "\\n");
}

/** A job reads one database, whose name has no dot. */
export function withoutDatabase(namespace: string): string {
  return namespace.slice(namespace.indexOf(".") + 1);
}

export function count(value: number | null): string {
  return value === null ? "-" : String(value).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function size(bytes: number | null): string {
  if (bytes === null) return "-";
  const unit = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** unit).toFixed(unit === 0 ? 0 : 1)} ${UNITS[unit]}`;
}

export function duration(seconds: number | null): string {
  if (seconds === null) return "-";
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m${String(seconds % 60).padStart(2, "0")}s`;
  return `${Math.floor(seconds / 3600)}h${String(Math.floor((seconds % 3600) / 60)).padStart(2, "0")}m`;
}

/** Breaks lines between words, and indents what follows a break like the line itself, or under its dash. */
export function wrap(text: string, width: number): string {
  const wrapLine = (line: string): string => {
    const lead = /^ *(- )?/.exec(line)?.[0] ?? "";
    const [first = "", ...words] = line.slice(lead.length).split(" ");
    const lines: string[] = [];
    let current = lead + first;
    for (const word of words) {
      if (cellsOf(current) + 1 + cellsOf(word) <= width) current += ` ${word}`;
      else {
        lines.push(current);
        current = " ".repeat(lead.length) + word;
      }
    }
    return [...lines, current].join("\n");
  };
  return Number.isFinite(width) ? text.split("\n").map(wrapLine).join("\n") : text;
}

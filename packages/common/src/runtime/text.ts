// Numbers, names and lists as people are shown them. It imports nothing, as the browser loads it too.

export function count(value: number | null): string {
  return value === null ? "-" : String(value).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function duration(seconds: number | null): string {
  if (seconds === null) return "-";
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m${String(seconds % 60).padStart(2, "0")}s`;
  return `${Math.floor(seconds / 3600)}h${String(Math.floor((seconds % 3600) / 60)).padStart(2, "0")}m`;
}

/** A list of names for a message, cut short if it is long. */
export function someOf(names: readonly string[], most = 50): string {
  return names.slice(0, most).join(", ") + (names.length > most ? `, and ${names.length - most} more` : "");
}

const UNITS = ["B", "kB", "MB", "GB", "TB"];

/** Names and values come from the user's data, and must not steer a terminal or turn a line around. */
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

export function size(bytes: number | null): string {
  if (bytes === null) return "-";
  const unit = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** unit).toFixed(unit === 0 ? 0 : 1)} ${UNITS[unit]}`;
}

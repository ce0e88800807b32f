// The release that cli-table3 pads its cells by. Later ones are also slow to load.
import stringWidth from "string-width";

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

export function size(bytes: number | null): string {
  if (bytes === null) return "-";
  const unit = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** unit).toFixed(unit === 0 ? 0 : 1)} ${UNITS[unit]}`;
}

/** Breaks lines between words, and indents what follows a break like the line itself, or under its dash. */
export function wrap(text: string, width: number): string {
  const wrapLine = (line: string): string => {
    const lead = /^ *(- )?/.exec(line)?.[0] ?? "";
    const [first = "", ...words] = line.slice(lead.length).split(" ");
    const lines: string[] = [];
    let current = lead + first;
    for (const word of words) {
      if (stringWidth(current) + 1 + stringWidth(word) <= width) current += ` ${word}`;
      else {
        lines.push(current);
        current = " ".repeat(lead.length) + word;
      }
    }
    return [...lines, current].join("\n");
  };
  return Number.isFinite(width) ? text.split("\n").map(wrapLine).join("\n") : text;
}

/** The first characters that fit in this many of a terminal's cells. */
function leading(characters: string[], width: number): string[] {
  let used = 0;
  return characters.filter((character) => {
    used += stringWidth(character);
    return used <= width;
  });
}

/** Cuts out the middle, since names of a family tend to differ at their ends. */
export function clip(text: string, width: number): string {
  if (stringWidth(text) <= width) return text;
  const characters = Array.from(new Intl.Segmenter().segment(text), ({ segment }) => segment);
  const head = leading(characters, Math.floor(width / 2)).join("");
  const tail = leading(characters.toReversed(), width - 1 - stringWidth(head));
  return `${head}…${tail.reverse().join("")}`;
}

/** Exactly this wide. */
export function fit(text: string, width: number): string {
  const clipped = clip(text, width);
  return clipped + " ".repeat(Math.max(0, width - stringWidth(clipped)));
}

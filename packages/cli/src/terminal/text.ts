// The release that cli-table3 pads its cells by. Later ones are also slow to load.
import stringWidth from "string-width";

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

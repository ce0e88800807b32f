const WIDE =
  /^[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
const NO_WIDTH = /^[\p{Mn}\p{Me}\p{Cf}]/u;

/** Terminals disagree about joined emoji; counting each part errs on the side of a line that fits. */
function cellsOfChar(char: string): number {
  if (char === "\ufe0f") return 1;
  return NO_WIDTH.test(char) ? 0 : WIDE.test(char) ? 2 : 1;
}

/** How many of a terminal's cells the text takes. */
export function cellsOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : [...text].reduce((sum, char) => sum + cellsOfChar(char), 0);
}

function leading(chars: string[], width: number): string[] {
  let used = 0;
  return chars.filter((char) => {
    used += cellsOfChar(char);
    return used <= width;
  });
}

/** Cuts out the middle, since names of a family tend to differ at their ends. */
export function clip(text: string, width: number): string {
  if (cellsOf(text) <= width) return text;
  const head = leading([...text], Math.floor(width / 2)).join("");
  const tail = leading([...text].reverse(), width - 1 - cellsOf(head));
  return `${head}…${tail.reverse().join("")}`;
}

/** Exactly this wide. */
export function fit(text: string, width: number): string {
  const clipped = clip(text, width);
  return clipped + " ".repeat(Math.max(0, width - cellsOf(clipped)));
}

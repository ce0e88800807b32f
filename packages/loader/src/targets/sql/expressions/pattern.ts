// MongoDB's regular expressions are PCRE, and PostgreSQL's are its own. Much reads the same, but not all of that means
// the same, so only what is known to is let through.

/** In MongoDB these are ASCII. */
const CLASSES: Record<string, string> = { d: "0-9", w: "A-Za-z0-9_", s: " \\t\\n\\r\\f\\v" };
const CONTROLS = /^[tnrf]$/;
const MOST_REPEATS = 255;
const TOKEN = /\\.|\[\^?\]?(?:\\.|\[:\w+:\]|[^\]\\])*\]|\(\?<?[:=!]|\(\?|(?:[*+?]|\{\d+(?:,\d*)?\})[?+]?|./gsu;

/** The pattern with PostgreSQL's operator for it; undefined if it has something that we do not translate. */
export function translatePattern(pcre: string): { operator: "~" | "~*"; pattern: string } | undefined {
  const ignoresCase = pcre.startsWith("(?i)");
  const parts = (pcre.slice(ignoresCase ? 4 : 0).match(TOKEN) ?? []).map(translateToken);
  return parts.includes(undefined) ? undefined : { operator: ignoresCase ? "~*" : "~", pattern: parts.join("") };
}

function translateToken(token: string): string | undefined {
  if (token.startsWith("\\")) {
    const letter = token.slice(1);
    const members = CLASSES[letter.toLowerCase()];
    if (members) return letter in CLASSES ? `[${members}]` : `[^${members}]`;
    return letter === "A" ? "^" : letter === "z" ? "$" : escaped(token);
  }
  if (token.startsWith("[")) return translateBrackets(token);
  if (/^[*+?]|^\{\d/.test(token)) {
    const isPossessive = token.length > 1 && token.endsWith("+");
    return isPossessive || (token.match(/\d+/g) ?? []).some((count) => Number(count) > MOST_REPEATS)
      ? undefined
      : token;
  }
  if (token === "(?") return undefined;
  // In PCRE, the end may also come before a last line break.
  if (token === "$") return "\\n?$";
  return token === "." ? "[^\\n]" : token === "{" ? "\\{" : token;
}

/** Punctuation means itself in both. A letter or digit is a class, an anchor or a back-reference, and those differ. */
function escaped(token: string): string | undefined {
  const character = token.slice(1);
  return CONTROLS.test(character) || /^[ -/:-@[-`{-~]$/.test(character) ? token : undefined;
}

function translateBrackets(token: string): string | undefined {
  const [, negation, inside = ""] = /^\[(\^?)(.+)\]$/s.exec(token) ?? [];
  const members = inside.match(/\\.|\[:\w+:\]|./gsu) ?? [];
  const isClass = (member: string | undefined): boolean => /^\\[dws]$/.test(member ?? "");
  const parts = members.map((member, index) => {
    if (isClass(member)) return CLASSES[member.slice(1)];
    if (member.startsWith("\\")) return escaped(member);
    if (member.startsWith("[:")) return undefined;
    // PCRE takes a hyphen for itself beside a class, or right after a range.
    const isLiteral =
      isClass(members[index - 1]) || isClass(members[index + 1]) || (members[index - 2] === "-" && index > 2);
    return (member === "-" && isLiteral) || member === "[" || member === "]" ? `\\${member}` : member;
  });
  return negation === undefined || parts.includes(undefined) ? undefined : `[${negation}${parts.join("")}]`;
}

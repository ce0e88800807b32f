import { expect, it } from "vitest";
import { translatePattern } from "./pattern.ts";

it.each([
  ["^\\d{3}-\\w+$", "~", "^[0-9]{3}-[A-Za-z0-9_]+\\n?$"],
  ["(?i)^a.b\\z", "~*", "^a[^\\n]b$"],
  ["[\\w-.]+?@\\D", "~", "[A-Za-z0-9_\\-.]+?@[^0-9]"],
  ["(?:a|\\.){2,}{", "~", "(?:a|\\.){2,}\\{"],
])("translates %s", (pcre, operator, pattern) => {
  expect(translatePattern(pcre)).toEqual({ operator, pattern });
});

it.each(["\\bword", "(a)\\1", "a++", "a{256}", "(?<name>a)", "\\p{L}", "[[:alpha:]]", "[\\S]"])(
  "leaves %s alone, which would mean something else",
  (pcre) => expect(translatePattern(pcre)).toBeUndefined(),
);

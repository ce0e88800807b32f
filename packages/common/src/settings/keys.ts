import { closest, distance } from "fastest-levenshtein";
import { Refusal } from "../runtime/errors.ts";
import { BadValue, quoted } from "./bad-value.ts";
import type { Declaration } from "./declarations/declaration.ts";
import { DECLARATIONS, PREFIXES } from "./declarations/index.ts";

/** A key taken apart: `collection.<collection>.<base>`, or the base alone. */
export interface KeyParts {
  readonly collection: string | undefined;
  readonly base: string;
  readonly declaration: Declaration;
}

/** Where a value was written, to end a sentence such as "mapping.mode ...". */
export type Place = (linesBelow: number) => string;

const NOWHERE: Place = () => "";

const OVERRIDE = "collection.";

/** Other names for keys: declared aliases, and `<key>File` for reading a secret from a file. */
export const OTHER_NAMES: ReadonlyMap<string, { key: string; fromFile: boolean }> = new Map(
  [...DECLARATIONS].flatMap(([key, { aliases = [], secret }]) =>
    [...aliases, ...(secret ? [key, ...aliases].map((name) => `${name}File`) : [])].map((name) => [
      name,
      { key, fromFile: !aliases.includes(name) },
    ]),
  ),
);

export function splitKey(key: string): KeyParts | undefined {
  const declaration = declarationOf(key);
  if (declaration !== undefined) return { collection: undefined, base: key, declaration };
  for (const [collection, base] of overrideSplits(key)) {
    const overridden = declarationOf(base);
    if (overridden?.perCollection) return { collection, base, declaration: overridden };
  }
  return undefined;
}

/** Gives the value that `text` stands for, or refuses it by its place and the name under which it was `written`. */
export function readValue(key: string, text: string, place: Place = NOWHERE, written = key): unknown {
  const declaration = splitKey(key)?.declaration;
  if (declaration === undefined) throw unknownKey(key, place);
  const quotes = /^(["']).*\1$/.test(text) ? " Leave out the quotes around it." : "";
  try {
    const result = declaration.type.schema.safeParse(text);
    if (result.success) return result.data;
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new Refusal(`${written}${place(error.linesBelow)} is not valid: ${error.problem}.`, error.fix + quotes);
  }
  // A URL with a password in it may have been pasted into any key.
  const problem = declaration.secret || text.includes("@") ? "is not valid" : `cannot be ${quoted(text)}`;
  const comment = /\s[#!]/.test(text) ? " A comment needs a line of its own." : "";
  throw new Refusal(`${written}${place(0)} ${problem}.`, `It must be ${declaration.type.allowed}.${quotes}${comment}`);
}

export function unknownKey(key: string, place: Place): Refusal {
  const general = overrideSplits(key).find(([, base]) => DECLARATIONS.has(base))?.[1];
  if (general !== undefined) {
    return new Refusal(`${general}${place(0)} cannot be set for one collection.`, `Set ${general} for the whole job.`);
  }
  const nearest = nearestKey(key.slice(0, 200));
  const fix = nearest === undefined ? "Settings are written as key=value." : `Did you mean ${nearest}?`;
  return new Refusal(`${quoted(key)}${place(0)} is not a known setting.`, `${fix} docs/settings.md lists them all.`);
}

function declarationOf(key: string): Declaration | undefined {
  return (
    DECLARATIONS.get(key) ?? [...PREFIXES].find(([prefix]) => key.startsWith(`${prefix}.`) && key !== `${prefix}.`)?.[1]
  );
}

/** Every way to read a key as a collection's name and a base key. The name may hold dots. */
function overrideSplits(key: string): [collection: string, base: string][] {
  if (!key.startsWith(OVERRIDE)) return [];
  const parts = key.slice(OVERRIDE.length).split(".", 200);
  return parts.slice(1).map((_, index) => {
    const collection = parts.slice(0, index + 1).join(".");
    return [collection, key.slice(OVERRIDE.length + collection.length + 1)];
  });
}

function nearestKey(key: string): string | undefined {
  const candidates = keysLike(key);
  for (const [collection, base] of overrideSplits(key)) {
    candidates.push(...keysLike(base).map((known) => `${OVERRIDE}${collection}.${known}`));
  }
  const byLowerCase = new Map(candidates.map((candidate) => [candidate.toLowerCase(), candidate]));
  const best = closest(key.toLowerCase(), [...byLowerCase.keys()]);
  return distance(key.toLowerCase(), best) <= Math.max(best.length, key.length) * 0.6
    ? byLowerCase.get(best)
    : undefined;
}

/** Every known key, with the last part of `key` standing in where a key ends in a name. */
function keysLike(key: string): string[] {
  const name = key.split(".").slice(2).join(".") || "<name>";
  return [...DECLARATIONS.keys(), ...OTHER_NAMES.keys(), ...[...PREFIXES.keys()].map((prefix) => `${prefix}.${name}`)];
}

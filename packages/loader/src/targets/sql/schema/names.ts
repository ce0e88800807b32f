import { createHash } from "node:crypto";

/** PostgreSQL cuts longer names without a word. */
export const MAX_NAME_BYTES = 63;

export function isValidName(name: string): boolean {
  return name !== "" && !name.includes("\0") && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

/** `name` and `suffix`, with as much of `name` cut off as the limit asks. */
export function withSuffix(name: string, suffix: string): string {
  let room = MAX_NAME_BYTES - Buffer.byteLength(suffix);
  let kept = "";
  for (const character of name) {
    room -= Buffer.byteLength(character);
    if (room < 0) break;
    kept += character;
  }
  return kept + suffix;
}

/** The suffix depends on `identity` alone, so the name is the same in every run. */
export function withHash(name: string, identity: unknown): string {
  return withSuffix(name, `_${createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 8)}`);
}

export function fitName(name: string, identity: unknown): string {
  return Buffer.byteLength(name) <= MAX_NAME_BYTES ? name : withHash(name, identity);
}

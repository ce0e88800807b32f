import type { Settings } from "@mongo2yb/common/settings";

/** MongoDB's system collections, and those that `$out` or a move between databases fills and then renames. */
const SERVERS_OWN = /system\.|tmp\.agg_out\.|tmp.{5}\.(?:renameCollection|convertToCapped)/;

export function wantedNames(settings: Settings): string[] {
  const names = settings.get("mongo.collection") ?? [];
  return names.length > 0 ? names : ["*"];
}

/** A regular expression, for JavaScript and the server alike, that matches the names. `*` stands for any text. */
export function patternOf(names: string[]): string {
  const literal = (text: string): string => text.replace(/[\\^$.+?()[\]{}|]/g, "\\$&");
  return `^(?!${SERVERS_OWN.source})(?:${names.map((name) => literal(name).replace(/\*+/g, "[\\s\\S]*")).join("|")})$`;
}

export function nameMatcher(names: string[]): (name: string) => boolean {
  const pattern = new RegExp(patternOf(names));
  return (name) => pattern.test(name);
}

/** Tells the collections that `--collection` picks. */
export function collectionMatcher(settings: Settings): (name: string) => boolean {
  return nameMatcher(wantedNames(settings));
}

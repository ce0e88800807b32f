import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";

// Settings for another kind of source. Ignoring one would copy other documents than the user has asked for.
export function refuseServerSettings(product: string, settings: Settings): void {
  const own = [settings, ...settings.overriddenCollections().map((name) => settings.forCollection(name))];
  for (const key of ["mongo.where", "mongo.pipeline", "mongo.incremental.field"] as const) {
    if (!own.some((each) => each.has(key))) continue;
    throw new Refusal(
      `${key} needs a MongoDB server, and the source is ${product}.`,
      "Leave it out. To choose or change documents, set transform.file: see docs/transforms.md.",
    );
  }
}

export function refuseSqlSettings(settings: Settings): void {
  const name = settings.overriddenCollections().find((each) => settings.forCollection(each).prefixed("embed").size > 0);
  if (name === undefined) return;
  throw new Refusal(
    `collection.${name}.embed.* is for the tables of an SQL source.`,
    "Leave it out. On a MongoDB server, a $lookup in mongo.pipeline does the same.",
  );
}

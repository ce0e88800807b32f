// The only file that knows which sources there are. Each is imported at its first use, since it brings its driver.

import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { DocumentSource } from "../source.ts";

/** What the `index.ts` of each source exports. */
export interface SourceDriver {
  open(settings: Settings, context: RunContext): Promise<DocumentSource>;
}

const SOURCES = [{ address: /^mongodb(\+srv)?:/i, load: () => import("./mongodb/index.ts") }] as const;

/** Picks by the form of the address. Without one it is the first, which then says what is missing. */
export function sourceDriverFor(settings: Settings): Promise<SourceDriver> {
  const given = settings.get("mongo.uri") ?? "";
  return (SOURCES.find(({ address }) => address.test(given)) ?? SOURCES[0]).load();
}

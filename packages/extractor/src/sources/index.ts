// The only file that knows which sources there are. Each is imported at its first use, since it brings its driver.

import type { RunContext } from "@mongo2yb/common/runtime";
import { isSqlSource, type Settings, sourcePath } from "@mongo2yb/common/settings";
import type { DocumentSource } from "../source.ts";
import { refuseSqlSettings } from "./foreign-settings.ts";

/** What the `index.ts` of each source exports. */
export interface SourceDriver {
  open(settings: Settings, context: RunContext): Promise<DocumentSource>;
}

const FILE_SOURCES = {
  dump: () => import("./dump/index.ts"),
  export: () => import("./export/index.ts"),
  datastream: () => import("./datastream/index.ts"),
};

/** Picks by the form of the address, and among files by their content. Without an address, MongoDB says what is missing. */
export async function sourceDriverFor(settings: Settings): Promise<SourceDriver> {
  if (isSqlSource(settings)) return import("./sql/index.ts");
  refuseSqlSettings(settings);
  const path = sourcePath(settings);
  if (path === undefined) return import("./mongodb/index.ts");
  const { formatAt } = await import("./files/format.ts");
  return FILE_SOURCES[await formatAt(path, settings.get("source.format"))]();
}

// The only file that knows which targets there are. Each is imported at its first use, since it brings its driver.

import type { RunContext } from "@mongo2yb/common/runtime";
import { isMongoTarget, type Settings } from "@mongo2yb/common/settings";
import type { TargetDriver } from "../load-target.ts";
import type { SourceWriter } from "../recording.ts";

/** Picks by the form of the address. Without one it is SQL, which can also be given by `yugabyte.host`. */
export function targetDriverFor(settings: Settings): Promise<TargetDriver> {
  return isMongoTarget(settings) ? import("./mongodb/index.ts") : import("./sql/index.ts");
}

/** A fall-back writes to a MongoDB server as that target does. */
export async function openSourceWriter(settings: Settings, context: RunContext): Promise<SourceWriter> {
  return (await import("./mongodb/source-writer.ts")).openSourceWriter(settings, context);
}

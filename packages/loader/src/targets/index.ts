// The only file that knows which targets there are. Each is imported at its first use, since it brings its driver.
import type { Settings } from "@mongo2yb/common/settings";
import type { TargetDriver } from "../load-target.ts";

const TARGETS = [{ address: /^(jdbc:)?(postgres(ql)?|yugabytedb):/i, load: () => import("./sql/index.ts") }] as const;

/** Picks by the form of the address. Without one it is the first, which can also be given by `yugabyte.host`. */
export function targetDriverFor(settings: Settings): Promise<TargetDriver> {
  const given = settings.get("yugabyte.url") ?? "";
  return (TARGETS.find(({ address }) => address.test(given)) ?? TARGETS[0]).load();
}

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** Usual pages and batches stay well below this, and only very large documents reach it. */
export const LARGE_BYTES = 8 << 20;

type Collect = (options?: { type: "minor" }) => void;

let collect: Collect | undefined;

/**
 * V8 lets hundreds of megabytes of dead buffers pile up before it looks at them. So before a large piece of work we
 * collect, which takes far less time than the work does.
 */
export function makeRoomFor(bytes: number): void {
  if (bytes < LARGE_BYTES) return;
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as Collect;
  }
  collect();
  // The buffers that the first has found are freed in the background, which the second waits for.
  collect({ type: "minor" });
}

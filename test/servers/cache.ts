import { existsSync } from "node:fs";
import { mkdir, rename } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { makeScratchDirectory, removeScratchDirectory } from "./leftovers.ts";

/**
 * Returns the cache's directory `name`, first calling `fetch` to fill it if it is absent. It appears by one rename,
 * so it is whole or missing, and of two processes that fetch at once the first to finish wins.
 */
export async function cached(name: string, fetch: (into: string, scratch: string) => Promise<void>): Promise<string> {
  const root = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "mongo2yb");
  const entry = join(root, name);
  if (existsSync(entry)) return entry;

  await mkdir(root, { recursive: true });
  const scratch = makeScratchDirectory("fetch", root);
  try {
    const into = join(scratch, name);
    await mkdir(into);
    console.error(`Fetching ${name} into ${root} (first run only)`);
    await fetch(into, scratch);
    await rename(into, entry).catch((error: unknown) => {
      if (!existsSync(entry)) throw error;
    });
    return entry;
  } finally {
    await removeScratchDirectory(scratch);
  }
}

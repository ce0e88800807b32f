// Installs the dependencies unless those of this lock file are there, so that a fresh clone needs no step before
// `npm test` or `npm run demo`. Plain JavaScript, because it runs before anything is installed.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("../", import.meta.url);
const marker = new URL("node_modules/.installed", root);

export function installIfNeeded() {
  const lock = createHash("sha256")
    .update(readFileSync(new URL("package-lock.json", root)))
    .digest("hex");
  if (existsSync(marker) && readFileSync(marker, "utf8") === lock) return;
  // Without a marker, someone else installed them. npm does so before it runs `prepare`.
  if (existsSync(marker) || !existsSync(new URL("node_modules/rolldown/package.json", root))) {
    // A global install from git passes its own flags down to us.
    const env = Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !/^npm_config_(global|prefix|location|omit|dry_run)$/i.test(name)),
    );
    /** @type {import("node:child_process").SpawnSyncOptions} */
    const options = { cwd: fileURLToPath(root), env, stdio: ["ignore", 2, 2], shell: process.platform === "win32" };
    const { status } = spawnSync("npm", ["ci", "--ignore-scripts", "--include=dev"], options);
    if (status !== 0) process.exit(status ?? 1);
  }
  writeFileSync(marker, lock);
}

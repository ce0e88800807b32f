// Preloaded into the command: logs the most memory that the process ever held.
const { writeSync } = require("node:fs");
const { isMainThread } = require("node:worker_threads");

if (isMainThread) {
  process.on("exit", () => writeSync(2, `peak memory: ${Math.round(process.resourceUsage().maxRSS / 1024)} MB\n`));
}

// Preloaded into the command's threads: signals the process when it reaches a step for the nth time.
const { subscribe } = require("node:diagnostics_channel");
const { writeSync } = require("node:fs");

const [step, nth, signal] = process.env.TEST_AT_STEP.split(":");
let seen = 0;

subscribe("mongo2yb:step", (reached) => {
  if (reached !== step || ++seen !== Number(nth)) return;
  writeSync(2, `${JSON.stringify({ msg: `struck at ${step}` })}\n`);
  process.kill(process.pid, signal);
});

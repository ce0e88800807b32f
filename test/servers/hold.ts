// npx tsx test/servers/hold.ts [--tuned]
// Starts the servers and holds them until interrupted, so that many test runs can share one start-up.
import { SetupError } from "./programs.ts";
import { provideServers, VARIABLES } from "./provide.ts";

try {
  const servers = await provideServers({ tuned: process.argv.includes("--tuned") });
  console.log(`export ${VARIABLES.mongo}='${servers.mongoUri}'`);
  console.log(`export ${VARIABLES.kafka}='${servers.brokers}'`);
  console.log(`export ${VARIABLES.target}='${servers.targetUrl}'`);
  console.error(`Holding ${servers.kind}. Ctrl-C stops them.`);

  // Containers, unlike child processes, do not keep the event loop alive.
  const keepAlive = setInterval(() => {}, 3_600_000);
  await new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
  clearInterval(keepAlive);
  await servers.stop();
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}

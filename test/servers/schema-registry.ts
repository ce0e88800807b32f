import { join } from "node:path";
import { schemaRegistryJar } from "./binaries.ts";
import { javaCommand, QUICK_START } from "./java.ts";
import { makeScratchDirectory } from "./leftovers.ts";
import { LOOPBACK, reservePort } from "./ports.ts";
import { type PrivateServer, serverProcess, startCluster } from "./server-process.ts";

export interface SchemaRegistryServer extends PrivateServer {
  /** The base of its Confluent-compatible API. */
  url: string;
}

/** A native Apicurio Registry. It keeps schemas in memory, so a restart forgets them. */
export async function startSchemaRegistry(): Promise<SchemaRegistryServer> {
  const directory = makeScratchDirectory("registry");
  const { java, flags } = await javaCommand(directory);
  const port = await reservePort();
  const properties = [
    `-Dquarkus.http.host=${LOOPBACK}`,
    `-Dquarkus.http.port=${port}`,
    "-Dregistry.enable.sentry=false",
    // Its transaction manager otherwise opens a random port to name the process.
    `-DCoreEnvironmentBean.socketProcessIdPort=${await reservePort()}`,
    "-DCoreEnvironmentBean.processImplementationClassName=com.arjuna.ats.internal.arjuna.utils.UuidProcessId",
  ];
  const registry = serverProcess({
    name: "The schema registry",
    program: java,
    args: ["-Xmx256m", ...QUICK_START, ...flags, ...properties, "-jar", await schemaRegistryJar()],
    options: { cwd: directory },
    logFile: join(directory, "registry.log"),
    readyText: "Listening on",
  });
  const server = await startCluster({ kind: "Apicurio Registry", directory, processes: [registry] });
  return { ...server, url: `http://${LOOPBACK}:${port}/apis/ccompat/v6` };
}

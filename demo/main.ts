// npm run demo [-- PATH...]
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, symlinkSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { writeFiles } from "../test/data/folder.ts";
import { BUILT_COMMAND } from "../test/harness/command.ts";
import { createDatabase, dropDatabase } from "../test/harness/databases.ts";
import { World, withDatabase } from "../test/harness/world.ts";
import { missingPrograms, provideServers, provideTarget, SetupError } from "../test/servers/index.ts";
import { makeScratchDirectory, removeScratchDirectory } from "../test/servers/leftovers.ts";
import { queriesForAnyTables, show } from "./queries.ts";
import { dumpOfShop, fillShop, SHOP_QUERIES } from "./shop.ts";

const FINISHED_WITH_FINDINGS = 3;

type Job = Pick<World, "name" | "from" | "to" | "brokers">;

function heading(text: string): void {
  console.log(`\n== ${text}\n`);
}

/** The addresses go through the environment, since those of the user's own servers may hold passwords. */
async function mongo2yb({ name, from, to, brokers }: Job, ...args: string[]): Promise<void> {
  console.log(`$ mongo2yb ${args.join(" ")}`);
  const job = {
    MONGO2YB_MIGRATION_JOBID: name,
    MONGO2YB_SOURCE_URL: from,
    MONGO2YB_TARGET_URL: to,
    MONGO2YB_KAFKA_BROKERS: brokers,
  };
  const env = { ...process.env, ...job, MONGO2YB_LOG_LEVEL: "warn" };
  const [code] = await once(spawn(process.execPath, [BUILT_COMMAND, ...args], { env, stdio: "inherit" }), "exit");
  if (code === FINISHED_WITH_FINDINGS) process.exitCode = code;
  else if (code !== 0) throw new SetupError(`The demo stops, since mongo2yb ${args[0]} did not finish.`);
}

async function demonstrate(job: Job, isShop: boolean): Promise<void> {
  const showTables = async (ofShop: string): Promise<void> => {
    for (const query of isShop ? [ofShop] : await queriesForAnyTables(job.to)) await show(job.to, query);
  };
  console.log("The commands below get the job's name and addresses from MONGO2YB_* variables.");
  heading(`Copying ${job.brokers ? "through Kafka " : ""}into JSONB tables`);
  await mongo2yb(job, "migrate");
  await showTables(SHOP_QUERIES.documents);
  heading(`${job.brokers ? "Replaying the same topics" : "Copying afresh"} into columns and child tables`);
  await mongo2yb(
    job,
    ...(job.brokers ? ["load", "--replay"] : ["migrate", "--restart"]),
    "--yes",
    "--mode",
    "relational",
  );
  await showTables(SHOP_QUERIES.tables);
  heading("Comparing every document with its rows");
  await mongo2yb(job, "verify");
}

async function withAllServers(ownFiles: string | undefined): Promise<void> {
  console.log("Starting the servers...");
  const servers = await provideServers();
  try {
    console.log(servers.kind);
    const world = await World.create(servers, "kafka", "shop_");
    if (ownFiles) world.from = ownFiles;
    else {
      heading("Filling MongoDB with a made-up shop");
      await fillShop(world);
    }
    await demonstrate(world, !ownFiles).finally(() => world.dispose());
  } finally {
    await servers.stop();
  }
}

async function withTargetAlone(ownFiles: string | undefined, scratch: string): Promise<void> {
  console.log("Starting PostgreSQL...");
  const { kind, address, stop } = await provideTarget();
  try {
    console.log(kind);
    const name = `shop_${randomBytes(5).toString("hex")}`;
    await createDatabase(address, name);
    if (!ownFiles) heading("Writing a dump of a made-up shop");
    const job = {
      name,
      from: ownFiles ?? writeFiles(scratch, dumpOfShop()),
      to: withDatabase(address, name),
      brokers: undefined,
    };
    await demonstrate(job, !ownFiles).finally(() => dropDatabase(address, name));
  } finally {
    await stop();
  }
}

/** A source is one path, so several files are linked into a folder. */
function sourceOf(given: string[], scratch: string): string | undefined {
  // npm runs scripts in the package's folder, and says where it was called.
  const paths = given.map((path) => resolve(process.env.INIT_CWD ?? "", path));
  const absent = paths.find((path) => !existsSync(path));
  if (absent) throw new SetupError(`${absent} does not exist. Give a dump, exports or a Datastream folder.`);
  if (paths.length < 2) return paths[0];
  if (new Set(paths.map((path) => basename(path))).size < paths.length)
    throw new SetupError("Two of the files have one name, and would be one collection. Rename one.");
  const folder = writeFiles(join(scratch, "files"), {});
  for (const path of paths) symlinkSync(path, join(folder, basename(path)));
  return folder;
}

const scratch = makeScratchDirectory("demo");
try {
  const ownFiles = sourceOf(process.argv.slice(2), scratch);
  const missing = await missingPrograms();
  if (missing.length === 0) await withAllServers(ownFiles);
  else {
    await withTargetAlone(ownFiles, scratch);
    console.log(
      `\nWith ${new Intl.ListFormat("en").format(missing)} installed, or Docker running, the demo also starts MongoDB and Kafka.\nIt then copies through Kafka, and fills the second set of tables from the topics alone.`,
    );
  }
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await removeScratchDirectory(scratch);
}

// npm run demo [-- FILE...]
import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { messageOf } from "@mongo2yb/common/runtime";
import pg from "pg";
import { renderTable } from "../packages/cli/src/terminal/table.ts";
import { insertRaw } from "../test/data/raw-bson.ts";
import { BUILT_COMMAND } from "../test/harness/command.ts";
import { World } from "../test/harness/world.ts";
import { provideServers, SetupError } from "../test/servers/index.ts";
import { type Export, readExport } from "./exports.ts";
import { fillShop, SHOP_QUERIES } from "./shop.ts";

const FINISHED_WITH_FINDINGS = 3;
const COLUMNS_SHOWN = 5;

function heading(text: string): void {
  console.log(`\n== ${text}\n`);
}

/** The addresses go through the environment, since those of the user's own servers may hold passwords. */
async function mongo2yb(world: World, ...args: string[]): Promise<void> {
  console.log(`$ mongo2yb ${args.join(" ")}`);
  const addresses = {
    MONGO2YB_MONGO_URI: world.from,
    MONGO2YB_YUGABYTE_URL: world.to,
    MONGO2YB_KAFKA_BROKERS: world.brokers,
  };
  const env = { ...process.env, ...addresses, MONGO2YB_LOG_LEVEL: "warn" };
  const [code] = await once(spawn(process.execPath, [BUILT_COMMAND, ...args], { env, stdio: "inherit" }), "exit");
  if (code === FINISHED_WITH_FINDINGS) process.exitCode = code;
  else if (code !== 0) throw new SetupError(`The demo stops, since mongo2yb ${args[0]} did not finish.`);
}

async function show(world: World, query: string): Promise<void> {
  // Everything as text: JavaScript would round the very numbers that the demo shows to be exact.
  const client = new pg.Client({ connectionString: world.to, types: { getTypeParser: () => String } });
  await client.connect();
  const { rows } = await client.query(query).finally(() => client.end());
  const columns = Object.keys(rows[0] ?? {}).map((title) => ({
    title,
    cell: (row: (typeof rows)[number]) => row[title] ?? "",
    isText: true as const,
  }));
  console.log(
    `\n${query};\n\n${rows.length > 0 ? renderTable(columns, rows, process.stdout.columns || 100) : "(no rows)"}`,
  );
}

async function importFiles(world: World, files: Export[]): Promise<void> {
  for (const { file, collection, documents } of files) {
    await world.db.createCollection(collection).catch(() => {});
    await insertRaw(world.db, collection, documents).catch((error: unknown) => {
      throw new SetupError(`${file}: ${messageOf(error)}`);
    });
  }
}

/** A look at the largest table, and a join if there is a child table. */
async function queriesForFiles(world: World): Promise<string[]> {
  const [largest] = await world.sql(`
    SELECT oid::regclass::text AS name,
      ARRAY(SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum BETWEEN 1 AND ${COLUMNS_SHOWN} ORDER BY attnum) AS columns
    FROM pg_class c WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' ORDER BY reltuples DESC LIMIT 1`);
  const [link] = await world.sql(`
    SELECT conrelid::regclass::text AS child, confrelid::regclass::text AS parent
    FROM pg_constraint JOIN pg_class c ON c.oid = conrelid WHERE contype = 'f' AND cardinality(conkey) = 1 ORDER BY reltuples DESC LIMIT 1`);
  const look = `SELECT ${largest.columns.join(", ")} FROM ${largest.name} LIMIT 3`;
  if (!link) return [look];
  return [
    look,
    `SELECT p.id, count(*) AS children\nFROM ${link.parent} p JOIN ${link.child} c ON c.parent_id = p.id GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3`,
  ];
}

async function demonstrate(world: World, files: Export[]): Promise<void> {
  const own = files.length > 0;
  heading(own ? "Importing your files into MongoDB" : "Filling MongoDB with a made-up shop");
  await (own ? importFiles(world, files) : fillShop(world));
  console.log(
    `The database is called ${world.name}. The commands below get the three addresses from MONGO2YB_* variables.`,
  );

  heading("Copying it through Kafka into JSONB tables");
  await mongo2yb(world, "migrate");
  for (const query of own ? await queriesForFiles(world) : [SHOP_QUERIES.documents]) await show(world, query);

  heading("Replaying the same topics into columns and child tables, without MongoDB");
  await mongo2yb(world, "load", "--replay", "--yes", "--mode", "relational");
  for (const query of own ? await queriesForFiles(world) : [SHOP_QUERIES.tables]) await show(world, query);

  heading("Comparing every document with its rows");
  await mongo2yb(world, "verify");
}

try {
  // npm runs scripts in the package's folder, and says where it was called.
  const files = process.argv.slice(2).map((file) => readExport(resolve(process.env.INIT_CWD ?? "", file)));
  console.log("Starting the servers...");
  const servers = await provideServers();
  try {
    console.log(servers.kind);
    const world = await World.create(servers, "kafka", "shop_");
    await demonstrate(world, files).finally(() => world.dispose());
  } finally {
    await servers.stop();
  }
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}

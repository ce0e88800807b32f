// Lists the names that programs rely on, by running a build.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { set, type World } from "../harness/world.ts";

const COMMANDS = [
  "plan",
  "migrate",
  "extract",
  "load",
  "status",
  "verify",
  "dead-letters list",
  "dead-letters retry",
  "cutover",
  "clean",
];

export type Surface = Record<"flags" | "settings" | "fields" | "metrics" | "exports" | "columns", string[]>;

/** Each path in a result, with the type of its value. */
function fieldsOf(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (value === null || /\.(rate|secondsLeft)$/.test(path)) return [path];
  if (typeof value !== "object") return [path, `${path}: ${typeof value}`];
  return [path, ...Object.entries(value).flatMap(([name, inner]) => fieldsOf(inner, `${path}.${name}`))];
}

/** `checkout` is a built clone. The world must be new, and go through Kafka. */
export async function surfaceOf(checkout: string, world: World): Promise<Surface> {
  const options = { command: join(checkout, "dist/main.js") };
  const surface: Surface = { flags: [], settings: [], fields: [], metrics: [], exports: [], columns: [] };

  await world.fill("orders", 3, (_id) => ({ _id, netAmount: 1.5, to: { city: "Oslo" }, items: [{ sku: "a" }] }));
  await world.db.collection("orders").createIndex({ "to.city": "text" });
  await world.db.createCollection("recent", { viewOn: "orders", pipeline: [] });
  const relational = set({ "mapping.mode": "RELATIONAL" });
  for (const command of COMMANDS) {
    const help = await world.spawn([...command.split(" "), "--help"], options).ended;
    for (const [, flag] of help.stdout.matchAll(/^ {2}(--[\w-]+(?: <)?)/gm)) surface.flags.push(`${command} ${flag}`);
    if (command === "verify") await spoilOneRow(world);
    if (command === "clean") surface.metrics = await metricsOf(world, options);
    const { json } = await world.run(
      command,
      [...relational, "--yes", ...(command === "verify" ? ["--repair"] : [])],
      options,
    );
    surface.fields.push(...fieldsOf(json, command));
  }
  surface.fields.push(...fieldsOf((await world.run("status", [], options)).json, "refusal"));

  const columns = await world.sql(
    "SELECT concat_ws(' ', table_name, column_name, data_type) AS text FROM information_schema.columns WHERE table_schema = 'public'",
  );
  surface.columns = columns.map(({ text }) => text);
  // The page is generated from the declarations, and checked against them.
  const page = readFileSync(join(checkout, "docs/settings.md"), "utf8");
  for (const [, key, , fallback] of page.matchAll(/^\| `([\w.<>]+)` \| (.*?) \| (.*?) \|/gm)) {
    surface.settings.push(fallback?.startsWith("`") ? `${key}=${fallback.replaceAll("`", "")}` : `${key}`);
  }
  for (const [, alias] of page.matchAll(/ Also `([\w.]+)`\./g)) surface.settings.push(`${alias}`);
  const library = await import(pathToFileURL(join(checkout, "dist/index.js")).href);
  surface.exports = Object.entries(library).map(([name, value]) => `${name}: ${typeof value}`);
  for (const [part, names] of Object.entries(surface)) surface[part as keyof Surface] = [...new Set(names)].sort();
  return surface;
}

/** So that the lists of examples and dead letters have an entry. */
async function spoilOneRow(world: World): Promise<void> {
  await world.sql("UPDATE orders SET net_amount = 2 WHERE id = '1'");
  await world.sql("ALTER TABLE orders ADD CHECK (id <> '1') NOT VALID");
}

async function metricsOf(world: World, options: { command: string }): Promise<string[]> {
  const loader = world.start("load", ["--follow", ...set({ "metrics.port": 0 })], options);
  await loader.logs(/\d+ of \d+ documents/);
  const address = /healthz on (\S+)/.exec(loader.log)?.[1];
  const text = await (await fetch(`http://${address}/metrics`)).text();
  const health = await fetch(`http://${address}/healthz`);
  await loader.stop();
  const series = text.match(/^\w+\{.*\}/gm) ?? [];
  return [`/healthz ${health.status}`, ...series.map((line) => line.replace(/=".*?"/g, ""))];
}

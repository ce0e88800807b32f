/**
 * It builds and installs a copy of the project.
 * @module-tag slow
 */
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { deleteTopicsOf, newWorld, REPEAT } from "../harness/index.ts";
import { numbered, numberedRows, rowsOf } from "./small-data.ts";

const CHECKOUT = fileURLToPath(new URL("../../", import.meta.url));
const INSTALL = ["install", "--prefer-offline", "--no-audit", "--no-fund"];
const TIMEOUT_MS = 600_000;

const scratch = mkdtempSync(join(tmpdir(), "mongo2yb-install-"));
const [clone, project] = [join(scratch, "clone"), join(scratch, "project")];

/** Without what `npm test` puts into the environment, as in a user's shell. */
function run(cwd: string, program: string, ...args: string[]): Promise<{ stdout: string; stderr: string }> {
  const env = Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|command|config_(local_|global_)?prefix)|GIT_|MONGO2YB_|NODE_(OPTIONS|ENV))/.test(name),
  );
  return promisify(execFile)(program, args, { cwd, env: Object.fromEntries(env) });
}

function newProject(folder: string): void {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{"private":true,"type":"module"}');
}

async function expectToMigrate(command: string): Promise<void> {
  const world = await newWorld("kafka");
  await world.fill("items", 3, numbered);
  await run(scratch, command, "migrate", ...world.args);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
}

// A copy of the files as they are now, committed or not. Packing builds, and must leave the checkout's dist/ alone.
beforeAll(async () => {
  const { stdout } = await run(CHECKOUT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of stdout.split("\0")) {
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(clone, file));
  }
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "--no-verify", "-m", "Copy"]])
    await run(clone, "git", ...args);
  await run(clone, "npm", "pack", "--pack-destination", scratch);
  newProject(project);
  await run(
    project,
    "npm",
    ...INSTALL,
    join(scratch, readdirSync(scratch).find((name) => name.endsWith(".tgz")) ?? ""),
  );
}, TIMEOUT_MS);
afterAll(() => rmSync(scratch, { recursive: true, force: true }), TIMEOUT_MS);

test("the command migrates when installed from npm pack", () =>
  expectToMigrate(join(project, "node_modules/.bin/mongo2yb")));

test("a TypeScript project uses the library, which prints nothing and lets the program end", async () => {
  const world = await newWorld("kafka");
  const { name, from, to, servers } = world;
  onTestFinished(() => deleteTopicsOf(servers.brokers, `${name}-k`));
  await world.fill("items", 3, numbered);
  cpSync(new URL("./host-program.ts.txt", import.meta.url), join(project, "host.ts"));
  const tsc = join(CHECKOUT, "node_modules/typescript/bin/tsc");
  await run(project, process.execPath, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "host.ts");

  const { stdout, stderr } = await run(project, process.execPath, "host.js", name, from, to, servers.brokers);

  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toEqual({
    planned: [3],
    abortedBefore: "interrupted",
    mistyped: "refused",
    listenerThrew: "mine",
    migrated: [[3, 3]],
    verified: true,
    extracted: [[3, null]],
    followed: [[3, 3]],
    unreachable: "failed",
  });
  expect(await rowsOf(world, "k.items")).toEqual(numberedRows(3));
});

test("the command migrates when installed from git into a project", { ...REPEAT, timeout: TIMEOUT_MS }, async () => {
  const folder = join(scratch, "from-git");
  newProject(folder);
  await run(folder, "npm", ...INSTALL, `git+file://${clone}`);
  await expectToMigrate(join(folder, "node_modules/.bin/mongo2yb"));
});

test("the command migrates when installed from git globally", { ...REPEAT, timeout: TIMEOUT_MS }, async () => {
  const prefix = join(scratch, "global");
  // Without --install-links, npm links the package to its temporary clone, and then deletes that.
  await run(scratch, "npm", ...INSTALL, "--global", "--install-links", "--prefix", prefix, `git+file://${clone}`);
  await expectToMigrate(join(prefix, "bin/mongo2yb"));
});

import { expect, test } from "vitest";
import { newWorld, Running, set, waitFor } from "../harness/index.ts";
import { metricsAddress, numbered } from "./small-data.ts";

const COMMANDS = ["migrate", "extract", "load", "plan", "verify", "status", "cutover", "clean"];

test.each(["", ...COMMANDS, "dead-letters", "dead-letters list", "dead-letters retry"])(
  "the help of `mongo2yb %s` has an example and fits 80 columns",
  async (command) => {
    const { code, stdout } = await new Running([...command.split(" ").filter(Boolean), "--help"]).ended;
    expect(code).toBe(0);
    expect(stdout).toMatch(new RegExp(`\nExamples?:\n  mongo2yb ${command}`));
    expect(stdout.split("\n").filter((line) => line.length > 80)).toEqual([]);
  },
);

test("a loader is healthy while it waits for a plan, and its metrics then follow the job", async () => {
  const world = await newWorld("kafka");
  const { name } = world;
  await world.fill("items", 5, (index) => (index === 4 ? { _id: "text" } : numbered(index)));
  const load = world.start("load", ["--follow", ...set({ "metrics.port": 0, "mapping.idType": "BIGINT" })]);
  const address = await metricsAddress(load);
  const get = async (path: string) => (await fetch(address + path)).text();
  await load.logs("Waiting for an extractor");
  expect(await get("/healthz")).toBe("ok\n");
  expect(await get("/metrics")).toContain(`mongo2yb_phase{phase="starting",migration="${name}"} 1`);
  expect((await fetch(`${address}/other`)).status).toBe(404);

  const taken = await world.run("extract", set({ "metrics.port": new URL(address).port }));
  expect(taken).toMatchObject({ code: 2, log: expect.stringContaining("Choose another metrics.port") });
  await world.succeed("extract");

  const metrics = await waitFor("the last metrics", async () => {
    const text = await get("/metrics");
    return text.includes('phase="complete"') && text.includes("mongo2yb_dead_letters{") ? text : "";
  });
  const labels = `{namespace="${name}.items",migration="${name}"}`;
  const expected = { documents_read: 5, documents_written: 4, dead_letters: 1, lag_records: 0 };
  for (const [metric, value] of Object.entries(expected))
    expect(metrics).toContain(`mongo2yb_${metric}${labels} ${value}\n`);
  expect(metrics.split("\n").filter((line) => !/^(#|mongo2yb_|$)/.test(line))).toEqual([]);
  expect((await load.stop()).code).toBe(0);
});

test("away from a terminal every log line is JSON, at the level asked for", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 3, numbered);
  const linesOf = ({ stderr }: { stderr: string }) =>
    stderr
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));

  const lines = linesOf(await world.succeed("migrate"));
  for (const line of lines)
    expect(line).toMatchObject({ level: "info", time: expect.stringMatching(/^\d{4}-.*Z$/), msg: expect.any(String) });
  expect(lines).toContainEqual(expect.objectContaining({ job: world.name, total: 3 }));

  expect((await world.succeed("migrate", ["--restart", "--yes", ...set({ "log.level": "warn" })])).stderr).toBe("");
  const refused = await world.run("migrate", set({ "mapping.mod": "FLAT" }));
  expect(linesOf(refused)).toMatchObject([{ level: "error", msg: refused.json.error.message }]);
  expect(refused).toMatchObject({ code: 2, json: { error: { code: "refused" } } });
});

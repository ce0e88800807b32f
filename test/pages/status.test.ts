import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { newWorld, type Running, set, type World } from "../harness/index.ts";
import { FOLLOW } from "../live/mirror.ts";
import { startTcpProxy } from "../proxies/index.ts";
import { expectFitsPhoneAndBothSchemes, HOSTILE_NAMES, openPage, tabTo } from "./browser.ts";
import { CHROMIUM } from "./chromium.ts";

const PATIENT = { timeout: 60_000 };

async function serve(world: World, extra: string[] = []): Promise<{ server: Running; url: string }> {
  const server = world.start("status", ["--web", "0", ...extra]);
  await server.logs("Serving the status page");
  return { server, url: /http:\S+/.exec(server.log)?.[0] as string };
}

describe.skipIf(!CHROMIUM)("status --web in a browser", () => {
  test("the counts rise during a load, up to the cutover, and it says when it has lost contact", async () => {
    const world = await newWorld("kafka");
    const [collection, field] = HOSTILE_NAMES;
    await world.fill(collection, 1500, (_id) => ({ _id, [field]: _id }));
    await world.fill("people", 2, (_id) => ({ _id }));
    await world.sql(`CREATE TABLE people (id text PRIMARY KEY, doc jsonb, CONSTRAINT "${field}" CHECK (id <> '1'))`);
    await world.db.collection(collection).createIndex({ [field]: "text" }, { name: "words" });
    await world.start("migrate", [...FOLLOW, ...set({ "mongo.maxDocsPerSecond": 150 })]).logs("extracting");
    const link = await startTcpProxy(world.to);
    onTestFinished(() => link.close());
    const { server, url } = await serve(world, ["--to", link.url]);
    const { page, expectHarmless } = await openPage(url);
    const written = async () =>
      Number(
        (await page.locator(".figures div", { hasText: "Written" }).locator("dd").textContent())?.replace(",", ""),
      );
    const stages = () => page.locator(".stages .badge").allTextContents();

    await expect.poll(written, PATIENT).toBeGreaterThan(1);
    const early = await written();
    expect(early).toBeLessThan(1501);
    await expect.poll(written, PATIENT).toBeGreaterThan(early);
    await expect.poll(written, PATIENT).toBe(1501);
    expect(await page.getByRole("img", { name: /^Rate/ }).getAttribute("aria-label")).toMatch(/, [1-9]\d+ at most$/);
    expect(await page.locator(".chart canvas").count()).toBe(2);
    expect(await page.locator("#collections .name").allTextContents()).toContain(`${world.name}.${collection}`);
    expect(await page.locator("#dead-letters .reason").textContent()).toContain(field);
    expect(await page.locator("#caveats").textContent()).toContain(collection);
    expect(await page.locator("#workers li").count()).toBe(2);
    await expect.poll(stages, PATIENT).toEqual(["done", "under way", "next", "blocked"]);

    await world.db.collection("people").deleteOne({ _id: 1 });
    await world.succeed("cutover", ["--prepare"]);
    await expect.poll(stages, PATIENT).toEqual(["done", "under way", "done", "next"]);
    await world.succeed("cutover");
    await expect.poll(stages, PATIENT).toEqual(["done", "done", "done", "done"]);
    await tabTo(page, "status.json");
    await expectFitsPhoneAndBothSchemes(page);

    const alert = () => page.getByRole("alert").textContent();
    link.silence();
    await expect.poll(alert, PATIENT).toContain("Lost contact with the job");
    link.restore();
    link.cut();
    await expect.poll(alert, PATIENT).toBe("");
    expect((await server.stop()).code).toBe(0);
    await expect.poll(alert, PATIENT).toContain("Lost contact with mongo2yb");
    expect(await written()).toBe(1501);
    await expectHarmless();
  });
});

test("status --web answers only reads that name this machine, and has what --json prints", async () => {
  const world = await newWorld("direct");
  await world.fill("items", 3, (_id) => ({ _id }));
  await world.succeed("migrate");
  const { url } = await serve(world);
  const { port } = new URL(url);
  const codeOf = async (host: string, method = "GET", path = "/status.json") => {
    const [response] = await once(
      request({ host: "127.0.0.1", port, path, method, headers: { host } }).end(),
      "response",
    );
    return response.resume().statusCode;
  };
  expect(url).toBe(`http://127.0.0.1:${port}/`);
  const hosts = [`localhost:${port}`, "127.0.0.1:9000", "example.test", `127.0.0.1.example.test:${port}`];
  expect(await Promise.all(hosts.map((host) => codeOf(host)))).toEqual([200, 200, 403, 403]);
  expect([await codeOf("localhost", "POST"), await codeOf("localhost", "GET", "/../main.js")]).toEqual([405, 404]);
  const { json } = await world.succeed("status");
  expect(await (await fetch(`${url}status.json`)).json()).toMatchObject({
    ...json,
    rate: expect.toBeOneOf([null, 0]),
    collections: [{ written: 3 }],
  });

  const taken = await world.run("status", ["--web", port]);
  expect([taken.code, taken.log]).toEqual([2, expect.stringContaining("another program listens there")]);
});

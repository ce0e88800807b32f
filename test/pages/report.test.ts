import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { ObjectId } from "mongodb";
import { describe, expect, test } from "vitest";
import { bsonOf, dumpFolder } from "../data/dumps.ts";
import { newWorld, REPEAT, set, type World } from "../harness/index.ts";
import { expectFitsPhoneAndBothSchemes, HOSTILE_NAMES, openPage, tabTo } from "./browser.ts";
import { CHROMIUM } from "./chromium.ts";

const idOf = (n: number) => new ObjectId(`abcdef${n.toString(16).padStart(18, "0")}`);

async function reportOf(world: World, extra: string[] = []) {
  const file = world.file("plan.html");
  const { code } = await world.run("plan", ["--report", file, "--mode", "relational", ...extra]);
  return { code, html: readFileSync(file, "utf8"), ...(await openPage(pathToFileURL(file).href)) };
}

const rowsOf = (table) =>
  table
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent.trim())));

describe.skipIf(!CHROMIUM)("plan --report", () => {
  test("shows decisions, tables, references and fields, with names as text and no values", async () => {
    const world = await newWorld("direct");
    const [collection, field, array] = HOSTILE_NAMES;
    await world.fill(collection, 20, (n) => ({ _id: idOf(n), [field]: `secret-${n}`, [array]: [{ n }] }));
    await world.fill("orders", 100, (n) => ({
      _id: n,
      buyer: idOf(n % 20),
      total: n < 90 ? 7_654_321 : "secret-total",
      ...(n < 25 && { note: "secret-note" }),
      lines: [{ sku: "secret-sku" }],
      seenBy: { [`secret-${n % 3}@example.com`]: n % 2 ? idOf(n % 20) : "once" },
    }));
    await world.db.collection("orders").createIndex({ "lines.other": 1, _id: 1 }, { unique: true });
    const password = new URL(world.to).password || "secret-password";
    const { code, html, page, expectHarmless } = await reportOf(world, set({ "yugabyte.password": password }));

    expect(code).toBe(0);
    expect(html).not.toMatch(/secret-|7654321|abcdef0|<script|https?:/);
    expect(html).not.toContain(`:${password}@`);
    expect(await page.locator("h2").allTextContents()).toEqual([
      "What needs a decision",
      "Sizes",
      "Tables",
      "Fields",
      "DDL",
      "To-do SQL",
    ]);
    expect(await page.locator(".banner strong").textContent()).toBe("Ready to copy, but not to switch");
    expect(await page.locator("#decisions").textContent()).toMatch(/unique.*lines\.other.*drifting fields.*total/s);
    expect(await page.locator("svg g.child").count()).toBe(2);
    expect(await page.locator("svg g.reference title").allTextContents()).toEqual(["buyer"]);
    expect(await rowsOf(page.getByRole("region", { name: `Fields of ${world.name}.orders` }))).toEqual([
      ["_id", "100%", "int", "id text"],
      ["buyer", "100%", "objectId", "buyer text"],
      ["total", "100%", "int 90%, string 10%", expect.stringMatching(/^total \w+/)],
      ["note", "25%", "string", "note text"],
      ["lines", "100%", "array of object", "the table public.orders_lines"],
      ["lines[].sku", "100%", "string", "sku text"],
      ["seenBy", "100%", "object", "seen_by jsonb"],
      ["seenBy.*", "", "3 names that may be data", "within seen_by"],
    ]);
    const fields = await rowsOf(page.getByRole("region", { name: `Fields of ${world.name}.${collection}` }));
    expect(fields.map(([name]) => name)).toEqual(["_id", field, array, `${array}[].n`]);
    expect(await page.locator("#todo pre").textContent()).toContain("FOREIGN KEY");
    await expectHarmless();
    await expectFitsPhoneAndBothSchemes(page);
  });

  test("says that documents will not fit the user's table, and keeps names that are data out of its caveats", async () => {
    const world = await newWorld("direct");
    await world.sql("CREATE TABLE own (id text PRIMARY KEY, age integer)");
    await world.fill("own", 150, (n) => ({
      _id: n,
      age: n < 30 ? "old" : n,
      nickname: "x",
      [`secret-${n}@example.com`]: 1,
    }));
    await world.fill("staff", 150, (n) => ({ _id: idOf(n), boss: idOf(n >> 1), [`secret-name-${n}`]: 1 }));
    for (const hasBegun of [false, true]) {
      if (hasBegun) await world.run("migrate", ["--mode", "relational"]);
      const { html, page } = await reportOf(world);
      expect(html).not.toContain("secret-");
      expect(await page.locator(".banner").textContent()).toContain("Some documents of 1 collection do not fit");
      expect(await page.locator("#decisions").textContent()).toMatch(
        /LEFT OUT.*: nickname, and fields whose names may be data.*own: 30 /s,
      );
      expect(await page.locator("svg text").allTextContents()).toContain("boss ↺");
    }
  });

  test("is written when a check fails, and opens with that", REPEAT, async () => {
    const world = await newWorld("direct");
    await world.fill("orders", 1, (_id) => ({ _id }));
    const { code, html, page } = await reportOf(world, [
      "--to",
      world.to.replace(/\/\/[^@]*@/, "//nobody:secret-password@"),
    ]);
    expect(code).not.toBe(0);
    expect(await page.locator(".banner").textContent()).toMatch(/^Not ready1 check failed/);
    expect(await page.locator("#decisions li").first().textContent()).toMatch(/^failedTarget:/);
    expect(html).not.toContain("secret-password");
    expect((await reportOf(world, ["--collection", "absent"])).html).toMatch(/Not ready.*absent/s);
    expect((await world.run("plan", ["--report", `${world.folder("absent")}/no/plan.html`])).code).toBe(2);
  });

  test("folds 300 linked collections away, and the keyboard reaches each", REPEAT, async () => {
    const world = await newWorld("direct");
    const collections = Array.from({ length: 300 }, (_, c) => ({
      database: "many",
      name: `c${String(c).padStart(3, "0")}`,
      documents: Array.from({ length: 5 }, (_, n) => bsonOf({ _id: idOf(c * 10 + n), owner: idOf(n), items: [{ n }] })),
    }));
    const { code, html, page } = await reportOf(world, ["--from", world.folder("dump", dumpFolder(collections))]);
    expect(code).toBe(0);
    expect(html.length).toBeLessThan(3_000_000);
    expect(await page.locator("details.collection:not([open])").count()).toBe(300);
    await tabTo(page, "many.c007");
    await page.keyboard.press("Enter");
    const opened = page.locator("details.collection[open]");
    expect(await opened.locator("svg text.title").allTextContents()).toEqual([
      "public.c007",
      "public.c007_items",
      "public.c000",
    ]);
    await expectFitsPhoneAndBothSchemes(page);
  });
});

import { expect, inject, onTestFinished, test } from "vitest";
import { refusal } from "../copy/results.ts";
import { administer, newWorld, REPEAT, SLOW, waitFor } from "../harness/index.ts";
import { FOLLOW, stopCleanly } from "../live/mirror.ts";
import { invisibleCommitCase } from "./invisible-commit.ts";
import { EMBED, SHOP, slotsOf, untilUsersMatch } from "./shop.ts";

test("plan prints the statements that following needs, and they are enough", async () => {
  const role = `r${Date.now()}`;
  onTestFinished(() => administer(inject("servers").targetUrl, `DROP ROLE ${role}, ${role}_owner`));
  const world = await newWorld("direct");
  const to = world.reverse();
  await world.sql(`${SHOP} ALTER TABLE orders REPLICA IDENTITY DEFAULT; ALTER TABLE users REPLICA IDENTITY NOTHING;
    CREATE ROLE ${role} LOGIN; CREATE ROLE ${role}_owner; 
    ${["users", "orders", "lines"].map((table) => `ALTER TABLE ${table} OWNER TO ${role}_owner`).join(";")}`);
  world.from = world.from.replace(/\/\/.*@/, `//${role}@`);
  await world.sql(refusal(await world.run("migrate", EMBED)).split("\n  ")[1]);
  const message = refusal(await world.run("migrate", [...FOLLOW, ...EMBED]));
  const statements = message.match(/(?<=\n {2}).*;/g);
  expect(statements).toHaveLength(5);
  expect(statements).toContain("ALTER TABLE public.orders REPLICA IDENTITY FULL;");
  expect(await slotsOf(world)).toEqual([]);
  const { hazards } = (await world.succeed("plan", EMBED)).json;
  for (const statement of statements) {
    expect(hazards.join()).toContain(statement);
    await world.sql(statement);
  }
  await untilUsersMatch(world, to, world.start("migrate", [...FOLLOW, ...EMBED]));
});

test("status shows the log that is held, a lost slot names --catch-up, and clean drops it", async () => {
  const world = await newWorld("kafka");
  const to = world.reverse();
  await world.sql(SHOP);
  await world.succeed("migrate", EMBED);
  expect(refusal(await world.run("migrate", FOLLOW))).toContain("Add --catch-up");
  let follower = world.start("migrate --catch-up", FOLLOW);
  await world.sql("DELETE FROM users WHERE id = 3");
  await untilUsersMatch(world, to, follower);
  // It goes on confirming while its own tables are quiet.
  const [{ lsn }] = await world.sql("SELECT pg_logical_emit_message(true, 'elsewhere', 'x') AS lsn");
  await waitFor("the slot to move on", () =>
    world.count(`pg_replication_slots WHERE database = current_database() AND confirmed_flush_lsn > '${lsn}'`),
  );
  await stopCleanly(follower);

  await world.sql("UPDATE users SET notes = repeat(md5(name), 100000)");
  const { slot } = (await world.succeed("status")).json;
  expect(slot).toMatchObject({ isActive: false, isLost: false });
  expect(slot.retainedBytes).toBeGreaterThan(6e6);
  for (const spoil of ["pg_replication_slot_advance($1, pg_current_wal_lsn())", "pg_drop_replication_slot($1)"]) {
    await world.sql(`SELECT ${spoil}`, [slot.name]);
    expect(await world.run("migrate", FOLLOW)).toMatchObject({ code: 1, log: expect.stringContaining("--catch-up") });
  }
  expect((await world.succeed("plan", FOLLOW)).json.hazards).toContainEqual(
    expect.stringMatching(/is lost.*--catch-up/),
  );
  follower = world.start("migrate --catch-up", FOLLOW);
  await untilUsersMatch(world, to, follower);
  await world.sql("DELETE FROM orders");
  await untilUsersMatch(world, to, follower);
  refusal(await world.run("clean --yes"));
  expect(await slotsOf(world)).toEqual([slot.name, slot.name]);
  await stopCleanly(follower);

  const cleaned = await world.spawn([
    "clean",
    "--job",
    world.name,
    "--brokers",
    world.brokers,
    "--to",
    world.to,
    "--yes",
    "--json",
  ]).ended;
  expect(cleaned.json.slots).toEqual([slot.name]);
  expect(await slotsOf(world)).toEqual([]);
});

test("jobs of one name into two targets have a slot each, and a restart leaves none behind", REPEAT, async () => {
  const world = await newWorld("direct");
  const other = await newWorld("direct");
  const targets = [world.reverse(), other.targetMongo()];
  await world.sql(SHOP);
  const followers = [world.to, other.to].map((to) => world.start("migrate", [...FOLLOW, ...EMBED, "--to", to]));
  for (const statement of ["SELECT", "DELETE FROM orders WHERE id = 11"]) {
    await world.sql(statement);
    for (const [index, to] of targets.entries()) await untilUsersMatch(world, to, followers[index]);
  }
  await Promise.all(followers.map(stopCleanly));
  await world.succeed("migrate --restart --yes", EMBED);
  expect(new Set(await slotsOf(world)).size).toBe(1);
});

test("a commit that is held invisible is not lost, and the server can be restarted", SLOW, () =>
  invisibleCommitCase(inject("servers"), "direct"),
);

import assert from "node:assert/strict";
import { waitFor } from "../harness/wait-for.ts";
import { type TransportKind, World } from "../harness/world.ts";
import { FOLLOW } from "../live/mirror.ts";
import { type ServerAddresses, startPostgres } from "../servers/index.ts";
import { EMBED, SHOP, untilUsersMatch } from "./shop.ts";

/** A commit that waits for a missing standby is in the log, and no other session sees it. It takes a server of its own. */
export async function invisibleCommitCase(servers: ServerAddresses, transport: TransportKind): Promise<void> {
  const postgres = await startPostgres();
  const world = await World.create({ ...servers, targetUrl: postgres.url }, transport);
  try {
    const to = world.reverse();
    await world.sql(SHOP);
    const follower = world.start("migrate", [...FOLLOW, ...EMBED]);
    await untilUsersMatch(world, to, follower);

    await world.sql("ALTER SYSTEM SET synchronous_standby_names = 'missing'");
    await world.sql("SELECT pg_reload_conf()");
    const writer = await world.session();
    const held = "pg_stat_activity WHERE wait_event = 'SyncRep'";
    let isHeld = false;
    // The setting takes a moment to act.
    const writing = (async () => {
      while (!isHeld) await writer.query("UPDATE orders SET total = total + 1, user_id = 3 - user_id");
    })();
    isHeld = Boolean(await waitFor("a commit that waits", () => world.count(held)));
    await follower.logs("cannot see yet");
    assert.equal(await world.count(held), 1);

    await world.sql("ALTER SYSTEM RESET synchronous_standby_names");
    await world.sql("SELECT pg_reload_conf()");
    await writing;
    await untilUsersMatch(world, to, follower);

    // A shutdown waits for every reader of a slot.
    await postgres.restart();
    await waitFor("a write", () => world.sql("DELETE FROM lines"));
    await untilUsersMatch(world, to, follower);
  } finally {
    await world.dispose().finally(() => postgres.remove());
  }
}

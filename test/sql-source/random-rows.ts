import assert from "node:assert/strict";
import type pg from "pg";
import { Random } from "../faults/random.ts";
import { set, type TransportKind, World } from "../harness/world.ts";
import { FOLLOW } from "../live/mirror.ts";
import type { ServerAddresses } from "../servers/index.ts";
import { EMBED, SHOP, untilUsersMatch } from "./shop.ts";

const USERS = 300;
const ORDERS = 900;
/** A broken key or foreign key, or a deadlock. */
const EXPECTED_ERRORS = /^(23|40)/;

function statementOf(random: Random): string {
  const [user, order] = [() => random.between(1, USERS), () => random.between(1, ORDERS)];
  const any = random.between(1, 1e6);
  return random.pick([
    `INSERT INTO users VALUES (${user()}, 'new', repeat(md5('${any}'), 200)) ON CONFLICT DO NOTHING`,
    `UPDATE users SET name = 'n${any}' WHERE id = ${user()}`,
    `UPDATE users SET id = ${user()} WHERE id = ${user()}`,
    `DELETE FROM users WHERE id = ${user()}`,
    `INSERT INTO orders VALUES (${order()}, ${user()}, ${any}), (${order()}, ${user()}, 0) ON CONFLICT DO NOTHING`,
    `UPDATE orders SET user_id = ${user()} WHERE id % 100 = ${any % 100}`,
    `UPDATE orders SET id = ${order()} WHERE id = ${order()}`,
    `UPDATE orders SET total = ${any} WHERE user_id = ${user()}`,
    `DELETE FROM orders WHERE id = ${order()}`,
    `INSERT INTO lines VALUES (${order()}, ${any % 5}, 's') ON CONFLICT (order_id, n) DO UPDATE SET sku = 's${any}'`,
    `UPDATE lines SET order_id = ${order()} WHERE order_id = ${order()}`,
    `DELETE FROM lines WHERE order_id = ${order()} AND n > 1`,
  ]);
}

async function write(client: pg.Client, random: Random, isOver: () => boolean): Promise<void> {
  while (!isOver()) {
    const statements = Array.from({ length: random.between(1, 4) }, () => statementOf(random));
    const end = random.between(0, 9) === 0 ? "ROLLBACK" : "COMMIT";
    // The pause makes transactions commit in another order than they began in.
    await client
      .query(`BEGIN; ${statements.join("; ")}; SELECT pg_sleep(${random.between(0, 20) / 1000}); ${end}`)
      .catch((error) => {
        if (!EXPECTED_ERRORS.test(error.code)) throw error;
        return client.query("ROLLBACK");
      });
  }
}

/** Two sessions write at random from before the copy begins, while the follower is killed at one step after another. */
export async function randomRowsCase(servers: ServerAddresses, seed: number, transport: TransportKind): Promise<void> {
  const world = await World.create(servers, transport);
  let isOver = false;
  try {
    const to = world.reverse();
    const random = new Random(seed);
    await world.sql(`${SHOP} INSERT INTO users SELECT n, 'u', repeat(md5(n::text), 200) FROM generate_series(4, ${USERS - 50}) n;
      INSERT INTO orders SELECT n, 1 + n % 200, n FROM generate_series(30, ${ORDERS - 200}) n;
      INSERT INTO lines SELECT id, n, 's' FROM orders, generate_series(3, 4) n`);
    const writing = Promise.all(
      [1, 2].map(async (n) => write(await world.session(), new Random(seed * 3 + n), () => isOver)),
    );
    const args = [
      ...FOLLOW,
      ...EMBED,
      ...set({ "mongo.batchSize": 30, "mongo.partition.count": 3, "kafka.partitions": 2 }),
    ];
    for (let kills = 0; kills < 3; kills++) {
      const strike = {
        step: random.pick(["read", "published", "rowsWritten", "committed", "progressRecorded"]),
        nth: random.between(2, 12),
      };
      const { signal, log } = await world.run("migrate", args, { strike });
      assert.equal(signal, "SIGKILL", log);
    }
    const follower = world.start("migrate", args);
    await follower.logs(/documents/);
    isOver = true;
    await writing;
    await untilUsersMatch(world, to, follower);
    await world.succeed("cutover");
  } finally {
    isOver = true;
    await world.dispose();
  }
}

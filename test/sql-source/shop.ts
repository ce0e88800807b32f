import type { Db, Document } from "mongodb";
import type { Running } from "../harness/command.ts";
import { set, type World } from "../harness/world.ts";
import { untilEqual } from "../live/mirror.ts";

/** Users have orders, which have lines, whose key includes their order's. */
export const SHOP = `
  CREATE TABLE users (id integer PRIMARY KEY, name text, notes text);
  CREATE TABLE orders (id integer PRIMARY KEY, user_id integer REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE, total integer);
  CREATE TABLE lines (order_id integer REFERENCES orders ON DELETE CASCADE ON UPDATE CASCADE, n integer, sku text, PRIMARY KEY (order_id, n));
  ALTER TABLE users ALTER notes SET STORAGE EXTERNAL;
  ALTER TABLE orders REPLICA IDENTITY FULL;
  CREATE INDEX ON orders (user_id);
  INSERT INTO users SELECT n, 'user ' || n FROM generate_series(1, 3) n;
  INSERT INTO orders VALUES (12, 1, 20), (11, 1, 10), (21, 2, 30);
  INSERT INTO lines VALUES (11, 2, 'b'), (11, 1, 'a');`;

export const EMBED = set({ "collection.users.embed.orders": "orders", "collection.users.embed.orders.lines": "lines" });

/** By a query that owes nothing to the product. */
export async function expectedUsers(world: World): Promise<Document[]> {
  const rows = await world.sql(`
    SELECT (to_jsonb(u) - 'id') || jsonb_build_object('_id', id, 'orders', ARRAY(
      SELECT (to_jsonb(o) - 'user_id') || jsonb_build_object('lines', ARRAY(
        SELECT to_jsonb(l) - 'order_id' FROM lines l WHERE order_id = o.id ORDER BY n))
      FROM orders o WHERE user_id = u.id ORDER BY id)) AS document
    FROM users u ORDER BY id`);
  return rows.map(({ document }) => document);
}

export function documentsIn(db: Db, name: string): Promise<Document[]> {
  return db.collection(name).find().sort({ _id: 1 }).toArray();
}

export async function untilUsersMatch(world: World, to: Db, running: Running): Promise<void> {
  await untilEqual(running, () => documentsIn(to, "users"), await expectedUsers(world));
}

export async function slotsOf(world: World): Promise<string[]> {
  const rows =
    await world.sql(`SELECT slot_name::text AS name FROM pg_replication_slots WHERE database = current_database()
    UNION ALL SELECT pubname::text FROM pg_publication`);
  return rows.map(({ name }) => name);
}

import assert from "node:assert/strict";
import type { Db } from "mongodb";
import { rawContents } from "../data/raw-bson.ts";
import type { World } from "../harness/world.ts";

/** What a target has of `orders`, as its own client sees it. */
export interface Results {
  rows(): Promise<number>;
  checkpoints(): Promise<unknown[]>;
  leasesLongerThan(seconds: number): Promise<number>;
  assertComplete(mode: unknown): Promise<void>;
}

export function sqlResults(world: World): Results {
  return {
    rows: () => world.count("orders"),
    checkpoints: () => world.sql("SELECT * FROM mongo2yb.checkpoints ORDER BY partition"),
    leasesLongerThan: (seconds) => world.count(`mongo2yb.leases WHERE expires_at > now() + interval '${seconds} s'`),
    async assertComplete(mode) {
      assert.equal(await world.count("mongo2yb.dead_letters"), 0);
      if (mode !== "RELATIONAL") return;
      const sum = { $group: { _id: null, items: { $sum: { $size: "$items" } } } };
      const [source] = await world.db.collection("orders").aggregate([sum]).toArray();
      assert.equal(await world.count("orders_items"), source?.items);
    },
  };
}

export function mongoResults(world: World, to: Db): Results {
  return {
    rows: () => to.collection("orders").countDocuments(),
    checkpoints: () => to.collection("mongo2yb.checkpoints").find().sort({ partition: 1 }).toArray(),
    leasesLongerThan: (seconds) =>
      to.collection("mongo2yb.leases").countDocuments({ expiresAt: { $gt: new Date(Date.now() + seconds * 1000) } }),
    async assertComplete() {
      assert.equal(await to.collection("mongo2yb.dead_letters").countDocuments(), 0);
      assert.deepEqual(await rawContents(to, "orders"), await rawContents(world.db, "orders"));
    },
  };
}

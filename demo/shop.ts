import { Decimal128, type Document, Long, ObjectId } from "mongodb";
import { bsonOf, dumpFolder, type Files } from "../test/data/dumps.ts";
import { order } from "../test/data/workloads.ts";
import type { World } from "../test/harness/world.ts";

const ORDERS = 20_000;
const CUSTOMERS = 500;
const COUNTRIES = ["Brazil", "Germany", "India", "Japan", "Nigeria", "Poland"];

function customer(index: number): Document {
  return {
    _id: new ObjectId(`5fee6600${index.toString(16).padStart(16, "0")}`),
    email: `customer${index}@example.com`,
    country: COUNTRIES[index % COUNTRIES.length],
    // Past what a double can hold, as is the decimal's scale: both arrive exactly.
    loyaltyCard: Long.fromBigInt(9_007_199_254_740_993n + BigInt(index)),
    credit: Decimal128.fromString(`${index % 50}.50`),
  };
}

const SHOP = [
  { name: "customers", count: CUSTOMERS, make: customer, index: { name: "email_1", key: { email: 1 }, unique: true } },
  {
    name: "orders",
    count: ORDERS,
    make: order,
    index: { name: "status_1_placedAt_-1", key: { status: 1, placedAt: -1 } },
  },
] as const;

/** Fills MongoDB with a made-up shop. */
export async function fillShop(world: World): Promise<void> {
  for (const { name, count, make, index } of SHOP) {
    await world.fill(name, count, make);
    await world.db.collection(name).createIndexes([index]);
  }
}

/** The same shop, as mongodump would write it. */
export function dumpOfShop(): Files {
  return dumpFolder(
    SHOP.map(({ name, count, make, index }) => ({
      database: "shop",
      name,
      documents: Array.from({ length: count }, (_, n) => bsonOf(make(n))),
      indexes: [index],
    })),
  );
}

export const SHOP_QUERIES = {
  documents: `SELECT doc->>'email' AS email, doc->'loyaltyCard' AS card, doc#>>'{credit,$numberDecimal}' AS credit
FROM customers ORDER BY doc->'loyaltyCard' LIMIT 3`,
  tables: `SELECT o.customer_address_city AS city, i.name AS product, sum(i.quantity) AS sold
FROM orders o JOIN orders_items i ON i.parent_id = o.id
WHERE o.status = 'delivered' GROUP BY 1, 2 ORDER BY sold DESC LIMIT 5`,
};

import { Decimal128, type Document, Long, ObjectId } from "mongodb";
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

/** Fills MongoDB with a made-up shop. */
export async function fillShop(world: World): Promise<void> {
  await world.fill("customers", CUSTOMERS, customer);
  await world.fill("orders", ORDERS, order);
  await world.db.collection("customers").createIndex({ email: 1 }, { unique: true });
  await world.db.collection("orders").createIndex({ status: 1, placedAt: -1 });
}

export const SHOP_QUERIES = {
  documents: `SELECT doc->>'email' AS email, doc->'loyaltyCard' AS card, doc#>>'{credit,$numberDecimal}' AS credit
FROM customers ORDER BY doc->'loyaltyCard' LIMIT 3`,
  tables: `SELECT o.customer_address_city AS city, i.name AS product, sum(i.quantity) AS sold
FROM orders o JOIN orders_items i ON i.parent_id = o.id
WHERE o.status = 'delivered' GROUP BY 1, 2 ORDER BY sold DESC LIMIT 5`,
};

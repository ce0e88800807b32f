import type { ClientSession, Collection } from "mongodb";
import type { World } from "../harness/world.ts";

export const MODES = ["JSONB", "FLAT", "RELATIONAL"] as const;
export type Mode = (typeof MODES)[number];

export interface Order {
  _id: number;
  total: number;
  note?: string;
  address: { city: string };
  items: { sku: string; quantity: number }[];
}

/** Gives a whole number below the limit. */
export type Dice = (limit: number) => number;

export function diceOf(seed: number): Dice {
  let state = seed >>> 0;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    const mixed = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d);
    return Math.floor((((mixed ^ (mixed >>> 13)) >>> 0) / 2 ** 32) * limit);
  };
}

function itemOf(roll: Dice): Order["items"][number] {
  return { sku: `sku-${roll(1000)}`, quantity: roll(10) };
}

export function orderOf(_id: number, roll: Dice): Order {
  const items = Array.from({ length: roll(4) }, () => itemOf(roll));
  return { _id, total: roll(100_000), note: `note ${roll(1000)}`, address: { city: `city ${roll(50)}` }, items };
}

/** One write of any kind, to ids below `ids`. A few ids are hot, so that their changes crowd each other. */
export function writeAtRandom(
  orders: Collection<Order>,
  ids: number,
  roll: Dice,
  session?: ClientSession,
): Promise<unknown> {
  const _id = roll(3) === 0 ? roll(5) * Math.floor(ids / 5) : roll(ids);
  const options = { session };
  const replace = () => orders.replaceOne({ _id }, orderOf(_id, roll), { ...options, upsert: true });
  const writes = [
    replace,
    replace,
    () => orders.deleteOne({ _id }, options),
    () => orders.updateOne({ _id }, { $inc: { total: 1 }, $set: { "address.city": `city ${roll(50)}` } }, options),
    () => orders.updateOne({ _id }, { $unset: { note: "" } }, options),
    () => orders.updateOne({ _id }, { $push: { items: itemOf(roll) } }, options),
    () => orders.updateOne({ _id }, { $pop: { items: -1 } }, options),
    () => orders.updateMany({ _id: { $gte: _id, $lt: _id + 20 } }, { $inc: { total: 7 } }, options),
  ];
  return (writes[roll(writes.length)] as typeof replace)();
}

const AS_DOCUMENT: Record<Mode, string> = {
  JSONB: "doc",
  FLAT: `jsonb_strip_nulls(jsonb_build_object(
    '_id', id::integer, 'total', total, 'note', note, 'address', address, 'items', items, '_extra', _extra))`,
  RELATIONAL: `jsonb_strip_nulls(jsonb_build_object(
    '_id', id::integer, 'total', total, 'note', note, 'address', jsonb_build_object('city', address_city), '_extra', _extra,
    'items', (SELECT coalesce(jsonb_agg(jsonb_build_object('sku', sku, 'quantity', quantity) ORDER BY position), '[]')
      FROM orders_items WHERE parent_id = orders.id)))`,
};

/** The orders as plain SQL rebuilds them from the tables, in the order of their ids. */
export async function ordersInTarget(world: World, mode: Mode): Promise<Order[]> {
  const rows = await world.sql(`SELECT ${AS_DOCUMENT[mode]} AS document FROM orders ORDER BY id::integer`);
  return rows.map(({ document }) => document);
}

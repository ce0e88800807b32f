const TIMESTAMPS = ["created_at", "updated_at", "order_date"];

/** To the millisecond, and with no fraction if that is zero. */
function withShortTimes(row) {
  const shorten = (iso) => new Date(iso).toISOString().replace(".000Z", "Z");
  return Object.fromEntries(
    Object.entries(row).map(([name, value]) => [name, value && TIMESTAMPS.includes(name) ? shorten(value) : value]),
  );
}

/** An embedded order calls its id `order_id`, and a user without orders has no such field. */
export default function ({ orders = [], ...row }) {
  const embedded = orders.map(({ id, ...order }) => ({ order_id: id, ...withShortTimes(order) }));
  return { ...withShortTimes(row), ...(embedded.length > 0 && { orders: embedded }) };
}

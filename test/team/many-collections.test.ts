import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { newWorld, SLOW, TRANSPORTS } from "../harness/index.ts";

const COLLECTIONS = 300;
/** To all servers together. */
const MOST_CONNECTIONS = 40;
const COUNTER = fileURLToPath(new URL("./count-sockets.cjs", import.meta.url));

test.each(TRANSPORTS)(
  "300 collections migrate over a few connections (%s)",
  { ...SLOW, timeout: 300_000 },
  async (transport) => {
    const world = await newWorld(transport);
    const numbers = Array.from({ length: COLLECTIONS }, (_, index) => index);
    await Promise.all(numbers.map((own) => world.fill(`c${own}`, 2, (index) => ({ _id: index, own }))));

    const env = { NODE_OPTIONS: `--require ${JSON.stringify(COUNTER)}` };
    const { log } = await world.succeed("migrate", ["--workers", "1"], { env });

    const all = numbers.map((own) => `SELECT ${own} AS own, id, doc FROM c${own}`).join(" UNION ALL ");
    expect(await world.sql(`${all} ORDER BY own, id`)).toEqual(
      numbers.flatMap((own) => [0, 1].map((index) => ({ own, id: String(index), doc: { _id: index, own } }))),
    );
    expect(log.match(/one more socket/g)?.length).toBeLessThanOrEqual(MOST_CONNECTIONS);
  },
);

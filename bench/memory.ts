import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import type { Document } from "mongodb";
import { TRANSPORTS, World } from "../test/harness/world.ts";
import { measure } from "./measure.ts";
import { judge } from "./race.ts";
import { COLLECTION, type Rig } from "./rig.ts";

export const MEMORY_MB = 512;

interface Input {
  title: string;
  mode: string;
  large: number;
  make(): Document;
  /** How many tiny documents come before the large one at this index. */
  tinyBefore(index: number): number;
}

const text = (): Document => ({ text: randomBytes(7_500_000).toString("hex") });
const nested = (): Document => ({ items: Array.from({ length: 400_000 }, (_, n) => ({ n, sku: `s${n}` })) });

const INPUTS: Input[] = [
  { title: "60 strings of 15 MB", mode: "JSONB", large: 60, make: text, tinyBefore: () => 0 },
  {
    title: "50,000 tiny, then 40 of 15 MB",
    mode: "JSONB",
    large: 40,
    make: text,
    tinyBefore: (at) => (at ? 0 : 50_000),
  },
  { title: "40 of 15 MB among 200,000 tiny", mode: "JSONB", large: 40, make: text, tinyBefore: () => 5000 },
  {
    title: "15 of 400,000 sub-documents, RELATIONAL",
    mode: "RELATIONAL",
    large: 15,
    make: nested,
    tinyBefore: () => 0,
  },
  { title: "60 of 400,000 sub-documents", mode: "JSONB", large: 60, make: nested, tinyBefore: () => 0 },
];

/** The inputs that need the most memory, one run each. */
export async function memory({ servers, command, scale }: Rig): Promise<void> {
  console.log(
    "\n### Peak MB with the largest documents\n\n| | migrate through Kafka | migrate, no Kafka | verify |\n|---|---|---|---|",
  );
  let highest = 0;
  for (const { title, mode, large, make, tinyBefore } of INPUTS) {
    const source = await World.create(servers, "direct");
    const document = make();
    for (let index = 0; index < large * scale; index++) {
      await source.fill(COLLECTION, tinyBefore(index), (n) => ({ n }));
      await source.fill(COLLECTION, 1, () => ({ ...document }));
    }
    const peaks: number[] = [];
    for (const transport of TRANSPORTS) {
      const world = await World.create(servers, transport);
      world.from = source.from;
      const peakOf = async (...args: string[]): Promise<number> =>
        Math.round((await measure([process.execPath, command, ...args, ...world.args])).peakMb);
      peaks.push(await peakOf("migrate", "--workers", "1", "--set", `mapping.mode=${mode}`));
      assert.equal(await world.count(COLLECTION), await source.db.collection(COLLECTION).countDocuments());
      if (transport === "direct") peaks.push(await peakOf("verify"));
      await world.dispose();
    }
    await source.dispose();
    console.log(`| ${title} | ${peaks.join(" | ")} |`);
    highest = Math.max(highest, ...peaks);
  }
  console.log();
  judge("Peak MB", highest, "at most", MEMORY_MB);
}

import { createHash } from "node:crypto";

const LONGEST_NAME = 249;
const SUFFIX_LENGTH = 8;

/** Kafka holds two names that differ only in `.` and `_` to clash; so does a file system that ignores case. */
function clashKey(topic: string): string {
  return topic.replaceAll(".", "_").toLowerCase();
}

/** Names each collection's topic. One that Kafka would refuse or confuse gets a suffix made from its namespace. */
export function nameTopics(job: string, database: string, names: string[], taken: string[]): Map<string, string> {
  const used = new Set(taken.map(clashKey));
  const topics = new Map<string, string>();
  // Of two that clash, the one without a dot keeps its name, whatever the order.
  for (const name of [...names].sort((a, b) => Number(a.includes(".")) - Number(b.includes(".")))) {
    const wanted = `${job}.${database}.${name}`;
    const legal = wanted.replace(/[^\w.-]/g, "_");
    const suffix = createHash("sha256").update(`${database}.${name}`).digest("hex").slice(0, SUFFIX_LENGTH);
    const fits = legal === wanted && wanted.length <= LONGEST_NAME && !used.has(clashKey(wanted));
    const topic = fits ? wanted : `${legal.slice(0, LONGEST_NAME - SUFFIX_LENGTH - 1)}-${suffix}`;
    used.add(clashKey(topic));
    topics.set(name, topic);
  }
  return topics;
}

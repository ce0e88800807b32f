const MULTIPLIER = 0x5bd1e995;
const SEED = 0x9747b28c;

/** The partition that Kafka's Java client gives a key: murmur2. Written here to hash in place, without a slice. */
export function partitionOf(bytes: Uint8Array, start: number, end: number, partitions: number): number {
  let hash = SEED ^ (end - start);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
    const high = ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24);
    const word = Math.imul(low | high, MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER);
  }
  if (at < end) {
    for (let shift = 0; at < end; shift += 8) hash ^= (bytes[at++] as number) << shift;
    hash = Math.imul(hash, MULTIPLIER);
  }
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitions;
}

export function partitionOfKey(key: string, partitions: number): number {
  const bytes = Buffer.from(key);
  return partitionOf(bytes, 0, bytes.length, partitions);
}

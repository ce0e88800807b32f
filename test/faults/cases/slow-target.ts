import assert from "node:assert/strict";
import { TRANSPORTS } from "../../harness/world.ts";
import { startTcpProxy } from "../../proxies/index.ts";
import { MEASURE_MEMORY, peakMegabytes } from "../memory.ts";
import type { FaultCase } from "../trial.ts";

const MEMORY_LIMIT_MB = 512;
const DOCUMENT_BYTES = 50_000;
/** MongoDB on loopback delivers such documents at well over ten times this rate. */
const TARGET_BYTES_PER_SECOND = 10_000_000;

export const SLOW_TARGET: FaultCase = {
  name: "slow-target",
  guarantee: "with a target ten times slower than the source, memory stays under 512 MB",
  transports: TRANSPORTS,
  async run(trial) {
    // More than the limit, so that a process which holds all that it has read must break it.
    const documents = 12_000;
    const text = "slow ".repeat(DOCUMENT_BYTES / 5);
    const defaults = ["mongo.batchSize", "mongo.maxDocsPerSecond", "mongo.partition.count", "yugabyte.copyFlushEvery"];
    const migration = await trial.migration({
      documents,
      make: (index) => ({ _id: index, text }),
      settings: {
        ...Object.fromEntries(defaults.map((key) => [key, undefined])),
        "kafka.partitions": undefined,
        "kafka.compression": "lz4",
        "mapping.mode": "JSONB",
        "yugabyte.insertMode": "COPY",
      },
    });
    const { world } = migration;
    const straight = world.to;
    const link = await trial.own(startTcpProxy(straight, { bytesPerSecond: TARGET_BYTES_PER_SECOND }));
    world.to = link.url;
    const ended = await migration.completes(migration.start("migrate", MEASURE_MEMORY));
    const peak = peakMegabytes(ended);
    trial.notes.push(`peak memory ${peak} MB`);
    assert.ok(
      link.imposed.transferMs / 1000 > (documents * DOCUMENT_BYTES) / TARGET_BYTES_PER_SECOND,
      "the target was not slow",
    );
    assert.ok(peak < MEMORY_LIMIT_MB, `the process held ${peak} MB`);
    world.to = straight;
    await migration.prove();
  },
};

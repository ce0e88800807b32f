import type { Settings } from "./settings.ts";

const UNSAFE_WRITES = "yugabyte.disableTransactionalWrites";

/** Keys of the Spark migrator that are accepted and have no effect. A final `*` stands for any ending. */
export const IGNORED_KEYS: readonly string[] = [
  "spark.*",
  "cassandra.*",
  "table.source.*",
  "migration.runId",
  "migration.prevRunId",
  "migration.checkpoint.enabled",
  "migration.checkpoint.table",
  "migration.checkpoint.interval",
  "migration.validation.sampleSize",
  "yugabyte.csv*",
  "yugabyte.copyBufferSize",
  "yugabyte.minIdle",
  "yugabyte.idleTimeout",
  "yugabyte.maxLifetime",
  "yugabyte.isolationLevel",
  "yugabyte.autoCommit",
  "yugabyte.reWriteBatchedInserts",
  "yugabyte.tcpKeepAlive",
  "yugabyte.binaryTransfer",
  "yugabyte.socketTimeout",
  "yugabyte.loginTimeout",
  UNSAFE_WRITES,
];

export function isIgnoredKey(key: string): boolean {
  return IGNORED_KEYS.some((known) => (known.endsWith("*") ? key.startsWith(known.slice(0, -1)) : key === known));
}

/** The keys that belong to a mapping mode which no collection uses. */
export function keysOfOtherModes(settings: Settings): string[] {
  const collections = settings.overriddenCollections().map((name) => settings.forCollection(name));
  const modes = [settings, ...collections].map((each) => each.get("mapping.mode"));
  return Object.keys(settings.given).filter((key) => {
    if (key === "mapping.docColumn") return !modes.includes("JSONB");
    return /^table\.(columnMapping|typeMapping)\./.test(key) && modes.every((mode) => mode === "JSONB");
  });
}

/** The one notice about keys without effect. */
export function noEffectNotice(keys: readonly string[], settings: Settings): string {
  const sentences = [`These settings have no effect: ${keys.join(", ")}.`];
  if (keys.includes(UNSAFE_WRITES))
    sentences.push(`${UNSAFE_WRITES} is never used, because it breaks safe resumption.`);
  if (keys.some(isIgnoredKey) && !settings.has("mapping.json")) {
    sentences.push("For the Spark migrator's encoding inside JSONB, set mapping.json=plain.");
  }
  return sentences.join(" ");
}

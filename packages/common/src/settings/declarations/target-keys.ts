import { checkTargetUrl, SOURCE_EXAMPLE, TARGET_EXAMPLE } from "../database-urls.ts";
import * as types from "../value-types.ts";
import type { Declarations } from "./declaration.ts";

export const TARGET_KEYS = {
  "target.url": {
    type: types.parsedBy(checkTargetUrl, `${TARGET_EXAMPLE}, or ${SOURCE_EXAMPLE}`),
    doc: "The target; it may name several hosts. Its parts win over the keys below. Same as `--to`.",
    secret: "url",
    aliases: ["yugabyte.url"],
  },
  "yugabyte.host": { type: types.hosts, doc: "The target's hosts.", default: "localhost" },
  "yugabyte.port": { type: types.wholeNumber(1, 65_535), doc: "The port of hosts that name none.", default: "5433" },
  "yugabyte.database": { type: types.text, doc: "The database to load into.", default: "yugabyte" },
  "yugabyte.username": { type: types.text, doc: "The user.", default: "yugabyte" },
  "yugabyte.password": {
    type: types.verbatim,
    doc: "The password, not encoded. `PGPASSWORD` is used before the default.",
    default: "yugabyte",
    secret: "value",
  },
  "yugabyte.sslmode": {
    type: types.oneOf(["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
    doc: "Use of TLS, with libpq's meanings.",
    default: "prefer",
  },
  "yugabyte.sslrootcert": { type: types.path, doc: "The certificate authorities to trust, in PEM." },
  "yugabyte.sslcert": { type: types.path, doc: "The client's certificate, in PEM." },
  "yugabyte.sslkey": { type: types.path, doc: "The client's private key, in PEM." },
  "yugabyte.insertMode": {
    type: types.oneOf(["COPY", "INSERT"]),
    doc: "The statement that writes rows.",
    default: "COPY",
  },
  "yugabyte.insertBatchSize": { type: types.wholeNumber(1), doc: "Rows in one INSERT.", unset: "tuned" },
  "yugabyte.copyFlushEvery": { type: types.wholeNumber(1), doc: "The most rows in one COPY.", unset: "tuned" },
  "yugabyte.truncateTargetTable": {
    type: types.flag,
    doc: "Empties a table that already has rows, once per load.",
    default: "false",
  },
  "yugabyte.copyReplace": {
    type: types.flag,
    doc: "Loads into a table that already has rows, overwriting by key.",
    default: "false",
  },
  "yugabyte.maxPoolSize": {
    type: types.wholeNumber(1),
    doc: "The connections on which each loader thread begins to write, to a MongoDB target too. If you set it, it is also the limit; otherwise a loader may rise to 16.",
    default: "4",
  },
  "yugabyte.connectionTimeout": {
    type: types.wholeNumber(1, 2 ** 31 - 1),
    doc: "Milliseconds to wait for a connection.",
    default: "10000",
  },
  "yugabyte.transactionTimeoutSeconds": {
    type: types.positiveNumber(86_400),
    doc: "The time limit of one write transaction, which frees the locks of a frozen loader.",
    default: "30",
  },
  "yugabyte.loadBalanceHosts": { type: types.flag, doc: "Spreads connections over the hosts.", default: "true" },
  "yugabyte.topologyKeys": { type: types.listOf("cloud.region.zone"), doc: "Prefers the servers in these places." },
  "mongoTarget.existing": {
    type: types.oneOf(["refuse", "overwrite", "empty"]),
    doc: "For a collection of a MongoDB target that already has documents: `overwrite` them by id, or `empty` it first.",
    default: "refuse",
    perCollection: true,
  },
  "mongoTarget.shadowPrefix": {
    type: types.matching(/^[^$\0]+$/, "the beginning of a collection's name"),
    doc: "Names the shadow collection beside each collection, which holds the versions of changed documents.",
    default: "shadow_",
    scope: "mapping",
  },
  "mongoTarget.batchSize": {
    type: types.wholeNumber(1, 100_000),
    doc: "The most documents in one transaction.",
    unset: "tuned",
  },
} as const satisfies Declarations;

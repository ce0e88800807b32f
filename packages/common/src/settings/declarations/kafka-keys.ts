import * as types from "../value-types.ts";
import type { Declarations } from "./declaration.ts";

export const KAFKA_KEYS = {
  "kafka.brokers": {
    type: types.brokers,
    doc: "The brokers; the port defaults to 9092. Same as `--brokers`.",
    unset: "records pass in-process",
  },
  "kafka.partitions": { type: types.wholeNumber(1, 10_000), doc: "Partitions of each new topic.", unset: "by size" },
  "kafka.groupId": { type: types.text, doc: "The loaders' consumer group.", unset: "one per load" },
  "kafka.sessionTimeoutMs": {
    type: types.wholeNumber(1000, 300_000),
    doc: "How long the share of an extractor or loader that has died waits for another. It is raised if the brokers demand more.",
    default: "6000",
  },
  "kafka.compression": {
    type: types.oneOf(["auto", "none", "lz4", "gzip"]),
    doc: "`auto` is `none` when every broker is on loopback, and `lz4` otherwise.",
    default: "auto",
  },
  "kafka.maxMessageBytes": {
    type: types.wholeNumber(1024, 2 ** 31 - 1),
    doc: "The largest message to send. A larger document travels in parts.",
    unset: "the broker's",
  },
  "kafka.replicationFactor": {
    type: types.wholeNumber(1, 32_767),
    doc: "Replicas of each new topic.",
    unset: "the broker's",
  },
  "kafka.retentionMs": {
    type: types.wholeNumber(-1),
    doc: "How long new data topics keep records; -1 is without limit. A limit also accepts a job log that was made with one.",
    default: "-1",
  },
  "kafka.ssl": {
    type: types.flag,
    doc: "Connects with TLS. Giving `kafka.ssl.ca` or `kafka.ssl.cert` turns it on.",
    default: "false",
    aliases: ["kafka.ssl.enabled"],
  },
  "kafka.ssl.ca": {
    type: types.path,
    doc: "The certificate authorities to trust, in PEM.",
    unset: "Node's",
    aliases: ["kafka.ssl.caFile"],
  },
  "kafka.ssl.cert": { type: types.path, doc: "The client's certificate, in PEM.", aliases: ["kafka.ssl.certFile"] },
  "kafka.ssl.key": { type: types.path, doc: "The client's private key, in PEM.", aliases: ["kafka.ssl.keyFile"] },
  "kafka.ssl.keyPassword": { type: types.verbatim, doc: "The password of that key.", secret: "value" },
  "kafka.ssl.rejectUnauthorized": { type: types.flag, doc: "Checks the broker's certificate.", default: "true" },
  "kafka.sasl.mechanism": {
    type: types.oneOf(["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"]),
    doc: "How to sign in to the brokers.",
  },
  "kafka.sasl.username": { type: types.text, doc: "The user, for PLAIN and SCRAM." },
  "kafka.sasl.password": { type: types.verbatim, doc: "The password, for PLAIN and SCRAM.", secret: "value" },
  "kafka.sasl.token": { type: types.text, doc: "A fixed token, for OAUTHBEARER.", secret: "value" },
  "kafka.sasl.tokenEndpoint": { type: types.httpUrl, doc: "Where OAUTHBEARER gets tokens, by client credentials." },
  "kafka.sasl.clientId": { type: types.text, doc: "The client's id at that endpoint." },
  "kafka.sasl.clientSecret": { type: types.verbatim, doc: "The client's secret at that endpoint.", secret: "value" },
  "kafka.sasl.scope": { type: types.text, doc: "The scope to ask that endpoint for." },
  "kafka.sasl.extensions": {
    type: types.listOf("name=value"),
    doc: "OAUTHBEARER's extensions. Confluent Cloud wants `logicalCluster=lkc-...,identityPoolId=pool-...`.",
  },
  "schemaRegistry.url": {
    type: types.httpUrl,
    doc: "Registers a JSON Schema for each topic, and frames values in Confluent's wire format.",
    scope: "reading",
    secret: "url",
  },
  "schemaRegistry.username": { type: types.text, doc: "The registry's user." },
  "schemaRegistry.password": { type: types.verbatim, doc: "The registry's password.", secret: "value" },
} as const satisfies Declarations;

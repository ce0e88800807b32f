import errors from "kafkajs/src/protocol/error.js";
import { codeOf, Failure, Mongo2ybError, messageOf, TransientError } from "../runtime/index.ts";
import { LinkError } from "./broker-link.ts";

/** Long enough for news of a new topic to reach every broker. */
const MISSING_TOPIC_LIMIT_MS = 5000;

export const UNKNOWN_TOPIC = 3;

export function errorOfCode(code: number): Error {
  return errors.createErrorFromCode(code);
}

/** The protocol's name for the error, such as `REBALANCE_IN_PROGRESS`. */
export function typeOf(error: unknown): unknown {
  return error instanceof Error && "type" in error ? error.type : undefined;
}

export function missingTopic(topic: string): TransientError {
  return new TransientError(
    `The Kafka topic ${topic} does not exist`,
    "It was deleted after the job was planned. Copy afresh with `mongo2yb migrate --restart`, or use another --job.",
    MISSING_TOPIC_LIMIT_MS,
  );
}

const RIGHTS = "Ask for the rights listed in docs/security.md: every topic and group of a job begins with its name.";
const FIXES: Record<string, string> = {
  TOPIC_AUTHORIZATION_FAILED: RIGHTS,
  GROUP_AUTHORIZATION_FAILED: RIGHTS,
  CLUSTER_AUTHORIZATION_FAILED: RIGHTS,
  MESSAGE_TOO_LARGE: "Set kafka.maxMessageBytes to the topic's max.message.bytes.",
  UNSUPPORTED_COMPRESSION_TYPE: "Set kafka.compression=none, and compression.type=producer for the job's topics.",
  UNSUPPORTED_FOR_MESSAGE_FORMAT: "If the service takes no compressed records, set kafka.compression=none.",
  INCONSISTENT_GROUP_PROTOCOL: "Something else is using that group. Give each load its own kafka.groupId, or none.",
};
/** Marked as final by kafkajs, yet they pass. */
const ALSO_TRANSIENT = new Set([
  "UNKNOWN",
  "BROKER_NOT_AVAILABLE",
  "REPLICA_NOT_AVAILABLE",
  "KAFKAJS_UNKNOWN_ERROR_CODE",
]);

/** Sorts an error of a request about `subject` into one that passes or one that stops the work. */
export function classifyKafkaError(error: unknown, subject: string): unknown {
  if (error instanceof TransientError || error instanceof Mongo2ybError || !(error instanceof Error)) return error;
  const type = String(typeOf(error));
  if (error.name === "KafkaJSSASLAuthenticationError" || type.includes("SASL_AUTH") || type.includes("SASL_MECH")) {
    return new Failure(
      `Kafka refused the login: ${error.message}`,
      "Check kafka.sasl.mechanism and the user name, password or token.",
    );
  }
  // A broker that rejects a token says so only by failing the next request.
  if (type === "ILLEGAL_SASL_STATE") {
    return new Failure(
      "Kafka refused the login: the token is not valid, or that listener does not use SASL.",
      "Check the OAUTHBEARER token, if any. Else remove kafka.sasl.*, or use the broker's SASL port.",
    );
  }
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(String(codeOf(error.cause)))) {
    return new Failure(
      `The TLS handshake with Kafka failed (${subject}): ${/SSL routines:\w*:([^:]+)/.exec(error.message)?.[1] ?? error.message}`,
      "Set kafka.ssl.ca to the file of the authority that signed the broker's certificate, and kafka.ssl.cert and " +
        "kafka.ssl.key if the broker asks for a client certificate.",
    );
  }
  if (error instanceof LinkError && error.isProven) {
    return new TransientError(
      `Cannot reach Kafka (${subject}): ${error.message}`,
      "That broker has answered before. Check its health and the network in between, then run the same command again.",
    );
  }
  if (error instanceof LinkError || error.name.startsWith("KafkaJSConnection")) {
    return new TransientError(
      `Cannot reach Kafka (${subject}): ${error.message}`,
      "Check --brokers and that the broker runs. If its listener uses TLS or SASL, set kafka.ssl and kafka.sasl.*; if not, remove kafka.ssl.",
    );
  }
  if (!error.name.startsWith("KafkaJS")) return error;
  const cause = `Kafka answered (${subject}): ${messageOf(error)}`;
  const fix = FIXES[type];
  if (!fix && (ALSO_TRANSIENT.has(type) || ("retriable" in error && error.retriable === true))) {
    return new TransientError(cause, "Check the brokers' health, then run the same command again.");
  }
  return new Failure(cause, fix ?? "Check the brokers' log, then run the same command again.");
}

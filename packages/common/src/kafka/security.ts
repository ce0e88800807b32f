import { readFileSync } from "node:fs";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import type { SASLOptions } from "kafkajs";
import { Failure, messageOf, Refusal, TransientError } from "../runtime/index.ts";
import type { Settings } from "../settings/index.ts";

export interface KafkaSecurity {
  tls: ConnectionOptions | undefined;
  sasl: SASLOptions | undefined;
}

const TOKEN_TIMEOUT_MS = 4000;

export function kafkaSecurity(settings: Settings): KafkaSecurity {
  return { tls: tlsOptions(settings), sasl: saslOptions(settings) };
}

function tlsOptions(settings: Settings): ConnectionOptions | undefined {
  const paths = [settings.get("kafka.ssl.ca"), settings.get("kafka.ssl.cert"), settings.get("kafka.ssl.key")];
  if (!(settings.has("kafka.ssl") ? settings.get("kafka.ssl") : paths.some(Boolean))) return undefined;
  try {
    const [ca, cert, key] = paths.map((path) => (path ? readFileSync(path) : undefined));
    const secureContext = createSecureContext({ ca, cert, key, passphrase: settings.get("kafka.ssl.keyPassword") });
    return { secureContext, rejectUnauthorized: settings.get("kafka.ssl.rejectUnauthorized") };
  } catch (error) {
    throw new Refusal(
      `Cannot use Kafka's TLS files: ${messageOf(error)}`,
      "kafka.ssl.ca, .cert and .key must name PEM files; an encrypted key needs kafka.ssl.keyPassword.",
    );
  }
}

function saslOptions(settings: Settings): SASLOptions | undefined {
  const mechanism = settings.get("kafka.sasl.mechanism");
  const username = settings.get("kafka.sasl.username");
  const password = settings.get("kafka.sasl.password");
  if (mechanism === "oauthbearer") return { mechanism, oauthBearerProvider: tokenProvider(settings) };
  if (!mechanism && !username && !password) return undefined;
  if (!mechanism || !username || !password) {
    throw new Refusal(
      "Kafka's SASL settings are incomplete.",
      "Set kafka.sasl.mechanism (such as scram-sha-512), kafka.sasl.username and kafka.sasl.password.",
    );
  }
  return { mechanism, username, password } as SASLOptions;
}

function tokenProvider(settings: Settings): () => Promise<{ value: string; extensions: Record<string, string> }> {
  const token = settings.get("kafka.sasl.token");
  const extensions = extensionsOf(settings);
  if (token) return async () => ({ value: token, extensions });
  const endpoint = settings.get("kafka.sasl.tokenEndpoint");
  if (endpoint) return async () => ({ value: await fetchToken(endpoint, settings), extensions });
  throw new Refusal(
    "OAUTHBEARER needs a token.",
    "Set kafka.sasl.token, or kafka.sasl.tokenEndpoint with kafka.sasl.clientId and kafka.sasl.clientSecret.",
  );
}

function extensionsOf(settings: Settings): Record<string, string> {
  const pairs = (settings.get("kafka.sasl.extensions") ?? []).map((pair) => {
    const [, name, value] = /^(?!auth=)([A-Za-z]+)=([ -~]+)$/.exec(pair) ?? [];
    if (name && value) return [name, value];
    throw new Refusal(
      "An entry of kafka.sasl.extensions is not a name of letters, an equals sign and a value.",
      "Write it as logicalCluster=lkc-12345,identityPoolId=pool-abcd.",
    );
  });
  return Object.fromEntries(pairs);
}

/** OAuth's client credentials grant. Asked anew for each login, so a token never outlives its use. */
async function fetchToken(endpoint: string, settings: Settings): Promise<string> {
  const fix = "Check kafka.sasl.tokenEndpoint, .clientId, .clientSecret and .scope.";
  const client = [settings.get("kafka.sasl.clientId"), settings.get("kafka.sasl.clientSecret")];
  const credentials = Buffer.from(client.map((text) => encodeURIComponent(text ?? "")).join(":")).toString("base64");
  const scope = settings.get("kafka.sasl.scope");
  const response = await fetch(endpoint, {
    method: "POST",
    headers: { authorization: `Basic ${credentials}` },
    body: new URLSearchParams({ grant_type: "client_credentials", ...(scope && { scope }) }),
    signal: AbortSignal.timeout(TOKEN_TIMEOUT_MS),
  }).catch((error: Error) => {
    throw new TransientError(`Cannot reach the token endpoint: ${messageOf(error.cause ?? error)}`, fix);
  });
  if (response.status >= 500) throw new TransientError(`The token endpoint answered ${response.status}`, fix);
  const answer = (await response.json().catch(() => undefined)) as { access_token?: unknown } | undefined;
  if (typeof answer?.access_token === "string") return answer.access_token;
  throw new Failure(`The token endpoint answered ${response.status} and gave no token.`, fix);
}

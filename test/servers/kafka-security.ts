import { createAuthority } from "./certificates.ts";
import { LOOPBACK } from "./ports.ts";

const USERNAME = "app";
const PASSWORD = "kafka-test-secret";
const MODULES = "org.apache.kafka.common.security";

export interface KafkaCredentials {
  caFile: string;
  /** For SCRAM-SHA-512, SCRAM-SHA-256 and PLAIN. The principal is `User:app`. */
  username: string;
  password: string;
  /** An unsigned JWT for OAUTHBEARER, with the same principal. */
  oauthToken: string;
  /** The client certificate. Its principal is `User:CN=app`. */
  certFile: string;
  keyFile: string;
}

export interface KafkaSecurity {
  credentials: KafkaCredentials;
  properties: Record<string, string>;
  formatArgs: string[];
}

export const AUTHORIZER_PROPERTIES = {
  "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
  "super.users": "User:ANONYMOUS",
};

function unsignedToken(): string {
  const now = Math.floor(Date.now() / 1000);
  const part = (claims: object) => Buffer.from(JSON.stringify(claims)).toString("base64url");
  return `${part({ alg: "none" })}.${part({ sub: USERNAME, iat: now, exp: now + 24 * 3600 })}.`;
}

/** What the brokers and their clients need for a SASL_SSL listener and an SSL listener. */
export async function prepareKafkaSecurity(directory: string): Promise<KafkaSecurity> {
  const { caFile, issue } = await createAuthority(directory);
  const broker = await issue(LOOPBACK);
  const { certFile, keyFile } = await issue(USERNAME);
  const logins = {
    "SCRAM-SHA-512": "scram.ScramLoginModule required",
    "SCRAM-SHA-256": "scram.ScramLoginModule required",
    PLAIN: `plain.PlainLoginModule required user_${USERNAME}="${PASSWORD}"`,
    OAUTHBEARER: 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker"',
  };
  const jaas = Object.entries(logins).map(([mechanism, login]) => [
    `listener.name.sasl_ssl.${mechanism.toLowerCase()}.sasl.jaas.config`,
    `${MODULES}.${login};`,
  ]);
  return {
    credentials: { caFile, username: USERNAME, password: PASSWORD, oauthToken: unsignedToken(), certFile, keyFile },
    properties: {
      ...Object.fromEntries(jaas),
      "sasl.enabled.mechanisms": Object.keys(logins).join(","),
      "ssl.keystore.type": "PEM",
      "ssl.keystore.location": broker.bundleFile,
      "ssl.truststore.type": "PEM",
      "ssl.truststore.location": caFile,
      "listener.name.ssl.ssl.client.auth": "required",
    },
    formatArgs: [512, 256].flatMap((bits) => [
      "--add-scram",
      `SCRAM-SHA-${bits}=[name=${USERNAME},password=${PASSWORD}]`,
    ]),
  };
}

import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import type { COMPATIBILITY, SchemaRegistry, SchemaType } from "@kafkajs/confluent-schema-registry";
import type { CollectionPlan } from "@mongo2yb/common/job";
import {
  Failure,
  forFirstContact,
  messageOf,
  type RunContext,
  retrying,
  TransientError,
  withDeadline,
} from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { jsonSchemaOf } from "./json-schema.ts";

const FIRST_DEADLINE_MS = 5000;
const DEADLINE_MS = 20_000;
const UNREACHABLE_LIMIT_MS = 10_000;
const CHECK_ADDRESS = "Check schemaRegistry.url, which must be the base of a Confluent-compatible API.";
const CHECK_LOGIN = "Check schemaRegistry.username and schemaRegistry.password, and that user's right to the subjects.";
const CHECK_SUBJECT = "Delete that subject or set its compatibility to NONE, or choose another --job.";

interface RegistryAddress {
  host: string;
  auth?: { username: string; password: string };
}

function addressOf(settings: Settings): RegistryAddress | undefined {
  const given = settings.get("schemaRegistry.url");
  if (!given) return undefined;
  const url = new URL(given);
  const username = settings.get("schemaRegistry.username") ?? decodeURIComponent(url.username);
  const password = settings.get("schemaRegistry.password") ?? decodeURIComponent(url.password);
  return { host: url.origin + url.pathname.replace(/\/$/, ""), ...(username && { auth: { username, password } }) };
}

/** Fails unless the job's registry, if it has one, answers and takes the login. Returns its address, safe to print. */
export async function checkRegistry(settings: Settings, context: RunContext): Promise<string | undefined> {
  const address = addressOf(settings);
  if (!address) return undefined;
  const { host, auth } = address;
  const headers = auth && {
    authorization: `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString("base64")}`,
  };
  await retrying(forFirstContact(context), async () => {
    const signal = AbortSignal.timeout(FIRST_DEADLINE_MS);
    const { status, body } = await fetch(`${host}/subjects?limit=1`, { headers, signal }).catch((error: Error) => {
      const cause = `Cannot reach the schema registry at ${host}: ${messageOf(error.cause ?? error)}`;
      throw new TransientError(cause, CHECK_ADDRESS);
    });
    await body?.cancel();
    // A user who may write the job's subjects need not have the right to list them.
    if (status === 200 || status === 403) return;
    throw new Failure(
      `The schema registry at ${host} answered ${status}.`,
      status === 401 ? CHECK_LOGIN : CHECK_ADDRESS,
    );
  });
  return host;
}

/** Registers a JSON Schema for each topic and notes its id, if the job has a registry. */
export async function registerSchemas(
  collections: CollectionPlan[],
  settings: Settings,
  context: RunContext,
): Promise<void> {
  const address = addressOf(settings);
  if (!address) return;
  const library = await import("@kafkajs/confluent-schema-registry");
  // Our own, so that a request that gets no answer does not outlive the call.
  const agent = new (address.host.startsWith("https") ? HttpsAgent : HttpAgent)({ keepAlive: true });
  const registry = new library.SchemaRegistry({ ...address, agent, retry: { retries: 0 } });
  try {
    // One at a time: some registries fail when asked for several at once.
    for (const collection of collections) {
      const subject = `${collection.topic}-value`;
      const text = JSON.stringify(jsonSchemaOf(collection.profile, collection.namespace));
      const schema = { type: library.SchemaType.JSON, schema: text } as const;
      collection.schemaId = await retrying(context, () =>
        withDeadline(idOf(registry, subject, schema), DEADLINE_MS, () => new Error("no answer")).catch(
          (error: unknown) => {
            throw classifyRegistryError(error, address.host, subject);
          },
        ),
      );
    }
  } finally {
    agent.destroy();
  }
}

/** A later plan may see other fields, and no schema of ours rejects a document, so a new subject checks nothing. */
async function idOf(
  registry: SchemaRegistry,
  subject: string,
  schema: { type: SchemaType.JSON; schema: string },
  level = "NONE",
): Promise<number> {
  try {
    return (await registry.register(schema, { subject, compatibility: level as COMPATIBILITY })).id;
  } catch (error) {
    // The client insists on being told the level that an administrator gave the subject.
    const actual = /^Compatibility does not match .* != (\w+)\)$/.exec(messageOf(error))?.[1];
    if (actual && level === "NONE") return idOf(registry, subject, schema, actual);
    // Setting the level comes last, and fails where we lack that right or the registry has no such call.
    return registry.getRegistryIdBySchema(subject, schema).catch(() => Promise.reject(error));
  }
}

function classifyRegistryError(error: unknown, host: string, subject: string): Error {
  const status = error instanceof Error && "status" in error ? error.status : undefined;
  const reason = messageOf(error).replace(/^Confluent_Schema_Registry - /, "");
  const cause = `The schema registry at ${host} did not take the schema of ${subject}: ${reason}`;
  if (status === 401 || status === 403) return new Failure(cause, CHECK_LOGIN);
  if (status === 409 || status === 422) return new Failure(cause, CHECK_SUBJECT);
  return new TransientError(cause, CHECK_ADDRESS, UNREACHABLE_LIMIT_MS);
}

import type { CollectionPlan } from "@mongo2yb/common/job";
import { Failure, messageOf, PassingFault, type RunContext, retrying, withDeadline } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { jsonSchemaOf } from "../profile/index.ts";

const DEADLINE_MS = 10_000;
const UNREACHABLE_LIMIT_MS = 3000;
const FIX = "Check schemaRegistry.url, schemaRegistry.username and schemaRegistry.password.";

/** Registers a JSON Schema for each topic and notes its id, if the job has a registry. */
export async function registerSchemas(
  collections: CollectionPlan[],
  settings: Settings,
  context: RunContext,
): Promise<void> {
  const address = settings.get("schemaRegistry.url");
  if (!address) return;
  const { COMPATIBILITY, SchemaRegistry, SchemaType } = await import("@kafkajs/confluent-schema-registry");
  const url = new URL(address);
  const username = settings.get("schemaRegistry.username") ?? decodeURIComponent(url.username);
  const password = settings.get("schemaRegistry.password") ?? decodeURIComponent(url.password);
  const host = url.origin + url.pathname.replace(/\/$/, "");
  const registry = new SchemaRegistry({
    host,
    retry: { retries: 0 },
    ...(username && { auth: { username, password } }),
  });
  // One at a time: some registries fail when asked for several at once.
  for (const collection of collections) {
    const schema = JSON.stringify(jsonSchemaOf(collection.profile, collection.namespace));
    // A later plan may see other fields, and no schema of ours rejects a document, so compatibility is not checked.
    const options = { subject: `${collection.topic}-value`, compatibility: COMPATIBILITY.NONE };
    const { id } = await retrying(context, () =>
      withDeadline(
        registry.register({ type: SchemaType.JSON, schema }, options),
        DEADLINE_MS,
        () => new Error("no answer"),
      ).catch((error: unknown) => {
        throw sortRegistryError(error, host);
      }),
    );
    collection.schemaId = id;
  }
}

function sortRegistryError(error: unknown, host: string): Error {
  const status = error instanceof Error && "status" in error ? error.status : undefined;
  const cause = `The schema registry at ${host} did not take the schema: ${messageOf(error)}`;
  if (status === 401 || status === 403 || status === 409 || status === 422) return new Failure(cause, FIX);
  // Among these is the 404 with which some registries answer a subject's first registration, though it worked.
  return new PassingFault(cause, FIX, UNREACHABLE_LIMIT_MS);
}

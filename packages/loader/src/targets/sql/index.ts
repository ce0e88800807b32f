import { ConnectionPool } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Settings, writeConnections } from "@mongo2yb/common/settings";
import type { LoadPreview, LoadRequest, LoadTarget } from "../../load-target.ts";
import { StateSchema } from "./bookkeeping/state-schema.ts";
import { ANY_ENGINE, previewNewTables } from "./preview.ts";
import { SqlTarget } from "./target.ts";

export { diagnose } from "./doctor/index.ts";

/** The lease's renewal, progress and the job log may each need one beside the work itself. */
const SPARE_SESSIONS = 2;

export async function open(settings: Settings, context: RunContext): Promise<LoadTarget> {
  const pool = await ConnectionPool.open("target", settings, writeConnections(settings).most + SPARE_SESSIONS, context);
  const schema = settings.get("migration.checkpoint.keyspace");
  return new SqlTarget(
    new StateSchema(pool, schema, settings.get("migration.leaseSeconds"), context),
    settings.get("yugabyte.copyFlushEvery"),
  );
}

export function previewUnconnected(request: LoadRequest): Promise<LoadPreview> {
  return previewNewTables(request, ANY_ENGINE);
}

import { Refusal } from "@mongo2yb/common/runtime";
import type { Host } from "./session.ts";
import type { Engine, Sql } from "./sql.ts";

/** The first release of each series without a known fault that can lose or corrupt rows written as we write them. */
const FIRST_SAFE_RELEASES = ["2024.2.9.0", "2025.1.4.0", "2025.2.3.1", "2026.1.0.0"];

export interface ClusterNode extends Host {
  /** `cloud.region.zone` */
  placement: string;
}

export interface Detected {
  engine: Engine;
  nodes: ClusterNode[];
  /** The server can compress large values with LZ4, several times faster than by default. */
  hasLz4: boolean;
  /** The server would probe for conflicts one row at a time. */
  upsertsUnbatched: boolean;
}

export async function detectEngine(sql: Sql): Promise<Detected> {
  const { rows } = await sql.query<{ version: string; number: string; encoding: string; lz4: boolean | null }>(
    `SELECT version() AS version, current_setting('server_version_num') AS number,
       current_setting('server_encoding') AS encoding,
       (SELECT 'lz4' = ANY (enumvals) FROM pg_settings WHERE name = 'default_toast_compression') AS lz4`,
  );
  const { version = "", number, encoding, lz4 } = rows[0] ?? {};
  if (encoding !== "UTF8" && encoding !== "SQL_ASCII") {
    throw new Refusal(
      `The target database has the encoding ${encoding}, which cannot hold all of MongoDB's text.`,
      "Create it with ENCODING 'UTF8'.",
    );
  }
  const postgresVersion = Number(number);
  const release = /-YB-(\d+(?:\.\d+){3})/.exec(version)?.[1];
  if (!release) {
    const engine: Engine = {
      kind: "postgresql",
      version: version.split(" ")[1] ?? "",
      postgresVersion,
      colocated: false,
      nodes: 1,
    };
    return { engine, nodes: [], hasLz4: lz4 === true, upsertsUnbatched: false };
  }
  const traits = await sql.query<{ colocated: boolean; batch: string | null }>(
    "SELECT yb_is_database_colocated() AS colocated, current_setting('yb_insert_on_conflict_read_batch_size', true) AS batch",
  );
  const servers = await sql.query<{ host: string; port: string; placement: string }>(
    "SELECT host, port, concat_ws('.', cloud, region, zone) AS placement FROM yb_servers() WHERE node_type = 'primary'",
  );
  const nodes = servers.rows.map((node) => ({ ...node, port: Number(node.port) }));
  const colocated = traits.rows[0]?.colocated === true;
  const engine: Engine = {
    kind: "yugabytedb",
    version: release,
    postgresVersion,
    colocated,
    nodes: Math.max(1, nodes.length),
  };
  return { engine, nodes, hasLz4: false, upsertsUnbatched: traits.rows[0]?.batch === "0" };
}

function compareReleases(a: string, b: string): number {
  return a.localeCompare(b, "en", { numeric: true });
}

/** A warning, if this is a YugabyteDB release with such a fault. */
export function unsafeReleaseWarning({ kind, version }: Engine): string | undefined {
  if (kind !== "yugabytedb") return undefined;
  const series = (release: string): string => release.split(".").slice(0, 2).join(".");
  const safe = FIRST_SAFE_RELEASES.find((release) => compareReleases(series(release), series(version)) >= 0);
  if (!safe || compareReleases(version, safe) >= 0) return undefined;
  return (
    `YugabyteDB ${version} has known faults that can lose or corrupt rows during a load. ` +
    `Upgrade to ${safe} or later, or at least run \`mongo2yb verify\` afterwards`
  );
}

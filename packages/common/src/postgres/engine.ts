import { Refusal } from "../runtime/index.ts";
import type { SqlAddress } from "../settings/target-address.ts";
import { sqlStateOf } from "./errors.ts";
import type { Host } from "./session.ts";
import type { Engine, Sql } from "./sql.ts";

/** The first release of each series without a known fault that can lose or corrupt rows written as we write them. */
const FIRST_SAFE_RELEASES = ["2024.2.9.0", "2025.1.4.0", "2025.2.3.1", "2026.1.0.0"];

/** Best first: those whose rules change least from one system to the next. */
const FOLDING_COLLATIONS = ["pg_c_utf8", "C.utf8", "C.UTF-8", "en_US.utf8", "en_US.UTF-8", "und-x-icu"];

export interface ClusterNode extends Host {
  /** `cloud.region.zone` */
  placement: string;
}

export interface Detected {
  engine: Engine;
  nodes: ClusterNode[];
  /** The server can compress large values with LZ4, several times faster than by default. */
  hasLz4: boolean;
  /** Tables can be read in slices of `yb_hash_code`. */
  hasHashCodes: boolean;
  /** The server would probe for conflicts one row at a time. */
  upsertsUnbatched: boolean;
}

export async function detectEngine(sql: Sql, side: SqlAddress["side"]): Promise<Detected> {
  const { rows } = await sql.query<{
    version: string;
    number: string;
    encoding: string;
    batch: string | null;
    lz4: boolean | null;
    ordersBytewise: boolean;
    foldsCase: boolean;
    foldingCollation: string | null;
  }>(
    `SELECT version() AS version, current_setting('server_version_num') AS number,
       current_setting('server_encoding') AS encoding,
       current_setting('yb_insert_on_conflict_read_batch_size', true) AS batch,
       (SELECT 'lz4' = ANY (enumvals) FROM pg_settings WHERE name = 'default_toast_compression') AS lz4,
       (SELECT datcollate IN ('C', 'POSIX') AND coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') <> 'i'
        FROM pg_database d WHERE datname = current_database()) AS "ordersBytewise",
       lower('É') = 'é' AS "foldsCase",
       (SELECT name FROM unnest($1::text[]) WITH ORDINALITY AS wanted(name, place) JOIN pg_collation ON collname = name
        WHERE current_setting('server_encoding') = 'UTF8' ORDER BY place LIMIT 1) AS "foldingCollation"`,
    [FOLDING_COLLATIONS],
  );
  const { version = "", number, encoding, batch, lz4 } = rows[0] ?? {};
  if (side === "target" && encoding !== "UTF8" && encoding !== "SQL_ASCII") {
    throw new Refusal(
      `The target database has the encoding ${encoding}, which cannot hold all of MongoDB's text.`,
      "Create it with ENCODING 'UTF8'.",
    );
  }
  const text = {
    ordersBytewise: rows[0]?.ordersBytewise === true,
    foldsCase: rows[0]?.foldsCase === true,
    foldingCollation: rows[0]?.foldingCollation ?? undefined,
  };
  const postgresVersion = Number(number);
  const release = /-YB-(\d+(?:\.\d+){3})/.exec(version)?.[1];
  if (!release) {
    const engine: Engine = {
      kind: "postgresql",
      version: version.split(" ")[1] ?? "",
      postgresVersion,
      colocated: false,
      nodes: 1,
      ...text,
    };
    return { engine, nodes: [], hasLz4: lz4 === true, hasHashCodes: false, upsertsUnbatched: false };
  }
  const [traits] = await optional<{ colocated: boolean }>(sql, "SELECT yb_is_database_colocated() AS colocated");
  const hashed = await optional(sql, "SELECT yb_hash_code('a'::text)");
  const servers = await optional<{ host: string; port: string; placement: string }>(
    sql,
    "SELECT host, port, concat_ws('.', cloud, region, zone) AS placement FROM yb_servers() WHERE node_type = 'primary'",
  );
  const nodes = servers.map((node) => ({ ...node, port: Number(node.port) }));
  const colocated = traits?.colocated === true;
  const engine: Engine = {
    kind: "yugabytedb",
    version: release,
    postgresVersion,
    colocated,
    nodes: Math.max(1, nodes.length),
    ...text,
  };
  return { engine, nodes, hasLz4: false, hasHashCodes: hashed.length > 0, upsertsUnbatched: batch === "0" };
}

/** No rows if this release lacks the function, or this user may not call it. We can do without each of them. */
export async function optional<Row>(sql: Sql, text: string): Promise<Row[]> {
  try {
    return (await sql.query<Row>(text)).rows;
  } catch (error) {
    if (sqlStateOf(error)?.startsWith("42")) return [];
    throw error;
  }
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

export function productOf({ kind, version }: Engine): string {
  return `${kind === "yugabytedb" ? "YugabyteDB" : "PostgreSQL"} ${version}`;
}

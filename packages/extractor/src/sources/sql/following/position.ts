// What a feed remembers besides its place in the log.
import { createHash } from "node:crypto";
import { type StreamProgress, storedJson } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import { z } from "zod";
import { routesOf, type Shape, tablesOf } from "../shape.ts";

const position = z.object({
  format: z.literal(1),
  /** By collection: its tables as they were when its documents were last all read. */
  tables: z.record(
    z.string(),
    z.object({ columns: z.string(), files: z.string(), alterations: z.string(), leaves: z.array(z.number()) }),
  ),
  lastChange: z.object({ namespace: z.string(), version: z.string() }).optional(),
});

export type FeedState = z.infer<typeof position>;

export const FEED_STATE = storedJson<FeedState>(
  "The job's position in the source's log",
  "Run the command again with --catch-up.",
)(position);

/** The log tells of no change to a table's columns or partitions, so they are compared with this. */
export function fingerprintOf(shape: Shape): FeedState["tables"][string] {
  const tables = tablesOf(shape);
  const hashOf = (value: unknown): string =>
    createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16);
  const links = routesOf(shape).map((route) => route.at(-1)?.link.map(({ number }) => number));
  const columns = tables.map(({ oid, primaryKey, columns: own }) => [
    oid,
    primaryKey,
    own.map(({ name, number, type }) => [name, number, type.cast]),
  ]);
  return {
    columns: hashOf([columns, links]),
    files: hashOf(tables.map(({ files }) => files)),
    alterations: hashOf(tables.map(({ alterations }) => alterations)),
    leaves: tables.flatMap(({ leaves }) => leaves),
  };
}

export function progressAt(
  position: Version,
  publishedUpTo: Version,
  state: FeedState,
  uuids: Record<string, string>,
): Omit<StreamProgress, "changes"> {
  return {
    token: `00${position}`,
    wholeToken: FEED_STATE.write(state),
    publishedUpTo,
    asOf: new Date().toISOString(),
    uuids: { ...uuids },
  };
}

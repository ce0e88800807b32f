// Other services speak MongoDB's protocol, and each lacks something that we would otherwise rely on.

import { type Db, type Document, Timestamp } from "mongodb";
import { codeOf } from "../runtime/index.ts";

export interface Deployment {
  service: "MongoDB" | "Amazon DocumentDB" | "Azure Cosmos DB";
  isSharded: boolean;
  /** Before 5.0, `$expr` uses no index, and the oplog lacks what a capped collection evicts. */
  isBefore5: boolean;
}

const WIRE_VERSION_OF_5 = 13;
const NOT_SUPPORTED_BY_DOCUMENTDB = 303;
const UNKNOWN_COMMAND_CODES = new Set<unknown>([59, 115]);

export function hello(db: Db): Promise<Document> {
  const options = { readPreference: "primaryPreferred" } as const;
  return db
    .command({ hello: 1 }, options)
    .catch((error: unknown) =>
      UNKNOWN_COMMAND_CODES.has(codeOf(error)) ? db.command({ isMaster: 1 }, options) : Promise.reject(error),
    );
}

export async function detectDeployment(db: Db, hosts: string): Promise<Deployment> {
  const greeting = await hello(db);
  const names = `${hosts} ${greeting.me}`;
  const isCosmos = greeting.setName === "globaldb" || /\.(mongo\.cosmos|documents)\.azure\./.test(names);
  const isDocumentDb = /\.docdb(-elastic)?\.amazonaws\./.test(names) || (await lacksClusterTime(db, greeting));
  return {
    service: isCosmos ? "Azure Cosmos DB" : isDocumentDb ? "Amazon DocumentDB" : "MongoDB",
    isSharded: greeting.msg === "isdbgrid",
    isBefore5: greeting.maxWireVersion < WIRE_VERSION_OF_5,
  };
}

/** A tunnel or private endpoint hides DocumentDB's name, but not its answer to a causal read. */
async function lacksClusterTime(db: Db, { setName, $clusterTime }: Document): Promise<boolean> {
  if (!setName || $clusterTime) return false;
  const read = {
    find: "mongo2yb",
    limit: 1,
    maxTimeMS: 1000,
    readConcern: { afterClusterTime: new Timestamp({ t: 1, i: 1 }) },
  };
  return db.command(read).then(
    () => false,
    (error: unknown) => codeOf(error) === NOT_SUPPORTED_BY_DOCUMENTDB,
  );
}

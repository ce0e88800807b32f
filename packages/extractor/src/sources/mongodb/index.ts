import type { IndexProfile, PlannedJob, SourceIdentity } from "@mongo2yb/common/job";
import { MongoConnection } from "@mongo2yb/common/mongodb";
import type { Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type {
  CatalogEntry,
  ChangeFeed,
  CollectionReader,
  CollectionSize,
  DocumentSource,
  SizedCollection,
  WriteHistory,
} from "../../source.ts";
import { MongoChangeFeed } from "./following/change-feed.ts";
import { oplogHazard, oplogWindowSeconds } from "./following/oplog.ts";
import { MongoWriteHistory } from "./following/write-history.ts";
import { highestIdOf, indexesOf, listCollections, sizeOf } from "./reading/catalog.ts";
import { MongoCollectionReader } from "./reading/collection-reader.ts";
import { checkMajorityReads } from "./reading/majority.ts";
import { Query } from "./reading/query.ts";

export async function open(settings: Settings, context: RunContext): Promise<DocumentSource> {
  return new MongoSource(await MongoConnection.open("source", settings, context));
}

/** A database on a MongoDB server, or on a service that speaks its protocol. */
class MongoSource implements DocumentSource {
  readonly kind = "server";
  readonly product = "MongoDB";
  readonly identity: SourceIdentity;

  constructor(private readonly connection: MongoConnection) {
    this.identity = { uri: connection.uri, database: connection.database };
  }

  listCollections(context: RunContext, name?: string): Promise<CatalogEntry[]> {
    return listCollections(this.connection, context, name);
  }

  async listIndexes({ name, kind }: CatalogEntry, context: RunContext): Promise<IndexProfile[]> {
    return kind === "collection" ? indexesOf(this.connection, name, context) : [];
  }

  estimateSize(entry: CatalogEntry, context: RunContext): Promise<CollectionSize> {
    return sizeOf(this.connection, entry, context);
  }

  currentVersion(context: RunContext): Promise<Version | undefined> {
    return this.connection.clusterTime(context);
  }

  checkVersionedReads(collection: string | undefined, context: RunContext): Promise<void> {
    return checkMajorityReads(this.connection, collection, context);
  }

  findHighestId({ name }: CatalogEntry, context: RunContext): Promise<string | undefined> {
    return highestIdOf(this.connection, name, context);
  }

  reader(collection: SizedCollection, settings: Settings): CollectionReader {
    return new MongoCollectionReader(this.connection, new Query(collection, settings));
  }

  changeFeed(settings: Settings): ChangeFeed {
    return new MongoChangeFeed(this.connection, settings);
  }

  writeHistory(settings: Settings): WriteHistory {
    return new MongoWriteHistory(this.connection, settings);
  }

  async hazards({ plan, run }: PlannedJob): Promise<string[]> {
    if (!run.clocked) {
      const { service } = this.connection.deployment;
      const cause = service === "MongoDB" ? "MongoDB is not a replica set" : `The source is ${service}`;
      return [`${cause}, so --follow is not possible, and writes during the copy may be missed`];
    }
    const window = await oplogWindowSeconds(this.connection);
    const bytes = plan.collections.reduce((sum, { estimatedBytes }) => sum + estimatedBytes, 0);
    const hazard = window === undefined ? undefined : oplogHazard(window, bytes);
    return hazard === undefined ? [] : [hazard];
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}

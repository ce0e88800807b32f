import { type IndexProfile, isBookkeeping, type SourceIdentity, type Uncopyable } from "@mongo2yb/common/job";
import { plural, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { type Settings, sourcePath } from "@mongo2yb/common/settings";
import { collectionMatcher } from "../../collection-names.ts";
import {
  BrokenFile,
  type CatalogEntry,
  type CollectionReader,
  type CollectionSize,
  type DocumentSource,
  type SizedCollection,
} from "../../source.ts";
import { definitionOf } from "../definitions.ts";
import { chooseDatabase, identityOf, unreadFiles } from "../files/file-source.ts";
import { kindOfFile } from "../files/format.ts";
import { inspectFile, isFolder } from "../files/input-file.ts";
import { refuseServerSettings } from "../foreign-settings.ts";
import { openArchive } from "./archive.ts";
import { type Dump, type DumpedCollection, type DumpedDocuments, OPLOG } from "./dump.ts";
import { DumpReader } from "./dump-reader.ts";
import { openFolder } from "./folder.ts";
import { countOplogWrites } from "./oplog.ts";

const PRODUCT = "a dump";

export async function open(settings: Settings): Promise<DocumentSource> {
  const path = sourcePath(settings) as string;
  refuseServerSettings(PRODUCT, settings);
  const isAFolder = await isFolder(path);
  const isWanted = collectionMatcher(settings);
  const dump: Dump =
    !isAFolder && kindOfFile(await inspectFile(path)) === "archive"
      ? await openArchive(path, (each) => each.database === database && isWanted(each.name))
      : await openFolder(path, isAFolder, settings);
  const present = dump.collections.map((collection) => collection.database).filter((name) => name !== OPLOG.database);
  const database: string = chooseDatabase(path, present, settings);
  return new DumpSource(dump, identityOf(path, database), settings);
}

/** One database of what mongodump wrote. */
class DumpSource implements DocumentSource {
  readonly kind = "files";
  readonly product = PRODUCT;
  private readonly isWanted: (name: string) => boolean;
  private readonly collections: (DumpedCollection & Omit<CatalogEntry, "uuid">)[];

  constructor(
    private readonly dump: Dump,
    readonly identity: SourceIdentity,
    private readonly settings: Settings,
  ) {
    this.isWanted = collectionMatcher(settings);
    this.collections = dump.collections
      .filter(({ database, name }) => database === identity.database && !/^system\.|^\$admin\./.test(name))
      .map((collection) => ({ ...collection, ...definitionOf(collection.metadata.options) }))
      .filter(({ validator }) => !isBookkeeping(validator))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async listCollections(_context: RunContext, only?: string): Promise<CatalogEntry[]> {
    const entries: CatalogEntry[] = [];
    for (const { database: _, metadata: __, ...entry } of this.collections) {
      if (entry.kind === "timeseries" || (only !== undefined && entry.name !== only)) continue;
      const isRead = entry.kind === "collection" && this.isWanted(entry.name);
      entries.push({ ...entry, uuid: isRead ? (await this.documentsOf(entry.name)).extent.checksum : "" });
    }
    return entries;
  }

  async listUncopyable(): Promise<Uncopyable[]> {
    const reason =
      "this time series is NOT copied: a dump has its buckets, not its measurements. Restore it to a server, and copy it from there";
    const series = this.collections.filter(({ kind, name }) => kind === "timeseries" && this.isWanted(name));
    const writes = await countOplogWrites(await this.dump.documentsOf(OPLOG), this.identity.database, this.isWanted);
    const ofOplog = `the dump's oplog is NOT applied, so ${plural(writes, "write")} made during the dump may be missing. Restore it with mongorestore --oplogReplay, and copy from that server`;
    return [
      ...series.map(({ name }) => ({ name, reason })),
      ...unreadFiles(this.dump.othersOf(this.identity.database), "BSON", this.settings),
      ...(writes > 0 ? [{ name: OPLOG.name, reason: ofOplog }] : []),
    ];
  }

  async listIndexes({ name }: CatalogEntry): Promise<IndexProfile[]> {
    return this.collections.find((collection) => collection.name === name)?.metadata.indexes ?? [];
  }

  async estimateSize({ name }: CatalogEntry): Promise<CollectionSize> {
    const { documents, bytes } = (await this.documentsOf(name)).extent;
    return { estimatedDocuments: documents, estimatedBytes: bytes };
  }

  async currentVersion(): Promise<undefined> {}

  reader(collection: SizedCollection, settings: Settings): CollectionReader {
    const ranges = settings.forCollection(collection.name).get("mongo.partition.count");
    return new DumpReader(collection, () => this.documentsOf(collection.name), ranges);
  }

  async hazards(): Promise<string[]> {
    return [];
  }

  close(): Promise<void> {
    return this.dump.close();
  }

  private async documentsOf(name: string): Promise<DumpedDocuments> {
    const { database } = this.identity;
    if (this.collections.some((collection) => collection.name === name && collection.kind === "view")) {
      throw new Refusal(
        `${database}.${name} is a view, and a dump has only its definition.`,
        "Dump it with mongodump --viewsAsCollections.",
      );
    }
    const documents = await this.dump.documentsOf({ database, name });
    if (documents) return documents;
    throw new BrokenFile(
      `The dump is not complete: it lacks the documents of ${database}.${name}.`,
      "Copy it again, or leave that collection out with --collection.",
    );
  }
}

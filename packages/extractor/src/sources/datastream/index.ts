import type { IndexProfile, SourceIdentity, Uncopyable } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Settings, sourcePath } from "@mongo2yb/common/settings";
import { collectionMatcher } from "../../collection-names.ts";
import type {
  CatalogEntry,
  ChangeFeed,
  CollectionReader,
  CollectionSize,
  DocumentSource,
  SizedCollection,
} from "../../source.ts";
import { chooseDatabase, identityOf } from "../files/file-source.ts";
import { refuseServerSettings } from "../foreign-settings.ts";
import { isUnread, readEvents } from "./event-file.ts";
import { Stream } from "./stream.ts";
import { StreamFeed, versionOfTime } from "./stream-feed.ts";
import { StreamFolder } from "./stream-folder.ts";
import { estimateSize, StreamReader } from "./stream-reader.ts";

const PRODUCT = "a Datastream folder";
const MOST_FILES_NAMED = 20;
const UNFINISHED =
  "this is NOT read, as its name says that it is still being copied. Wait for that, or copy it again and delete this";
const UNKNOWN =
  "this is NOT read, as it does not look like Datastream's Avro or JSON. Unpack it, give it the extension .jsonl if it has events, or move it away";

export async function open(settings: Settings): Promise<DocumentSource> {
  const path = sourcePath(settings) as string;
  refuseServerSettings(PRODUCT, settings);
  const folder = new StreamFolder(path);
  const files = await folder.listFiles();
  const databases = [...(await folder.classify(files)).values()].flat().map(({ database }) => database);
  const asked = settings.get("mongo.database");
  // With no event to go by, a fault of the first file is the likeliest cause.
  if (databases.length === 0 && asked === undefined && files[0]) for await (const _ of readEvents(files[0]));
  const database = asked !== undefined && databases.length === 0 ? asked : chooseDatabase(path, databases, settings);
  return new DatastreamSource(new Stream(folder, database, collectionMatcher(settings)), identityOf(path, database));
}

/** The files that Google's Datastream writes for a MongoDB database. */
class DatastreamSource implements DocumentSource {
  readonly kind = "events";
  readonly product = PRODUCT;

  constructor(
    private readonly stream: Stream,
    readonly identity: SourceIdentity,
  ) {}

  async listCollections(_context: RunContext, only?: string): Promise<CatalogEntry[]> {
    const { folder, database } = this.stream;
    const all = [...(await folder.classify(await folder.listFiles())).values()].flat();
    const names = new Set(
      all.filter((each) => each.database === database && (only ?? each.name) === each.name).map(({ name }) => name),
    );
    // Nothing but its place tells one stream from another.
    return [...names]
      .sort()
      .map((name) => ({ name, kind: "collection", uuid: this.identity.uri, isCapped: false, validator: undefined }));
  }

  async listUncopyable(): Promise<Uncopyable[]> {
    const { folder } = this.stream;
    const found = (await folder.listUnfinished()).map(({ name }) => ({ name, reason: UNFINISHED }));
    for (const file of await folder.listFiles())
      if (await isUnread(file)) found.push({ name: file.name, reason: UNKNOWN });
    return found.slice(0, MOST_FILES_NAMED);
  }

  async listIndexes(): Promise<IndexProfile[]> {
    return [];
  }

  async estimateSize({ name }: CatalogEntry): Promise<CollectionSize> {
    return estimateSize(
      new Map([...(await this.stream.listFiles())].filter(([, names]) => names.includes(name))),
      this.stream,
    );
  }

  async currentVersion(): Promise<Version> {
    return versionOfTime(Date.now());
  }

  reader(collection: SizedCollection): CollectionReader {
    return new StreamReader(collection, this.stream);
  }

  changeFeed(): ChangeFeed {
    return new StreamFeed(this.stream);
  }

  async hazards(): Promise<string[]> {
    return ["Datastream's events tell of no indexes or validators, so the target gets none"];
  }

  async close(): Promise<void> {}
}

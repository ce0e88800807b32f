import { basename, join } from "node:path";
import { crc32 } from "node:zlib";
import type { IndexProfile, SourceIdentity, Uncopyable } from "@mongo2yb/common/job";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { jobName, type Settings, sourcePath } from "@mongo2yb/common/settings";
import { collectionMatcher } from "../../collection-names.ts";
import type { CatalogEntry, CollectionReader, CollectionSize, DocumentSource, SizedCollection } from "../../source.ts";
import { databaseCalled, FileCache, identityOf, unreadFiles } from "../files/file-source.ts";
import { JSON_FILE, kindOfFile } from "../files/format.ts";
import { type InputFile, inspectFile, isFolder, listFolder, readStored } from "../files/input-file.ts";
import { textOfHead } from "../files/text.ts";
import { refuseServerSettings } from "../foreign-settings.ts";
import { ExportReader, estimateSize } from "./export-reader.ts";

const PRODUCT = "an export";

export async function open(settings: Settings): Promise<DocumentSource> {
  const path = sourcePath(settings) as string;
  refuseServerSettings(PRODUCT, settings);
  const isAFolder = await isFolder(path);
  return new ExportSource(
    path,
    isAFolder,
    databaseCalled(isAFolder ? basename(path) : collectionOf(basename(path)), settings),
    settings,
  );
}

/** A name may have dots of its own, as `fs.files` does. */
function collectionOf(file: string): string {
  return file.replace(/\.gz$/i, "").replace(/(?<=.)\.(json|jsonl|ndjson|ejson|js|txt|export)$/i, "");
}

/** A file of JSON documents, or a folder of them. Each is a collection. */
class ExportSource implements DocumentSource {
  readonly kind = "files";
  readonly product = PRODUCT;
  readonly identity: SourceIdentity;
  private readonly checksums = new FileCache<string>();

  constructor(
    private readonly path: string,
    private readonly isAFolder: boolean,
    database: string,
    private readonly settings: Settings,
  ) {
    this.identity = identityOf(path, database);
  }

  async listCollections(_context: RunContext, only?: string): Promise<CatalogEntry[]> {
    const isWanted = collectionMatcher(this.settings);
    const entries: CatalogEntry[] = [];
    for (const [name, file] of (await this.listFiles(only)).exports) {
      const uuid = isWanted(name) ? await this.checksumOf(file) : "";
      entries.push({ name, kind: "collection", uuid, isCapped: false, validator: undefined });
    }
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async listIndexes(): Promise<IndexProfile[]> {
    return [];
  }

  async estimateSize({ name }: CatalogEntry): Promise<CollectionSize> {
    return estimateSize(await this.fileOf(name));
  }

  async currentVersion(): Promise<undefined> {}

  reader(collection: SizedCollection, settings: Settings): CollectionReader {
    return new ExportReader(
      collection,
      jobName(settings),
      () => this.fileOf(collection.name),
      (file) => this.checksumOf(file),
    );
  }

  async listUncopyable(): Promise<Uncopyable[]> {
    return unreadFiles((await this.listFiles()).others, "JSON", this.settings);
  }

  async hazards(): Promise<string[]> {
    return ["An export has no indexes or validators, so the target gets none"];
  }

  async close(): Promise<void> {}

  private checksumOf(file: InputFile): Promise<string> {
    return this.checksums.get(file, async () => {
      let checksum = 0;
      for await (const chunk of readStored(file)) checksum = crc32(chunk, checksum);
      return `${file.size}-${checksum}`;
    });
  }

  private async fileOf(name: string): Promise<InputFile> {
    const file = (await this.listFiles(name)).exports.get(name);
    if (file) return file;
    throw new Refusal(`The export ${this.path} has no file for the collection "${name}".`, "Check --from.");
  }

  private async listFiles(only?: string): Promise<{ exports: Map<string, InputFile>; others: string[] }> {
    if (!this.isAFolder)
      return { exports: new Map([[collectionOf(basename(this.path)), await inspectFile(this.path)]]), others: [] };
    const { files, folders: others } = await listFolder(this.path);
    const exports = new Map<string, InputFile>();
    for (const name of files.filter((each) => only === undefined || collectionOf(each) === only)) {
      const file = await inspectFile(join(this.path, name));
      const twin = exports.get(collectionOf(name));
      const isJson =
        JSON_FILE.test(name) ||
        (kindOfFile(file) === "json" && /^\s*(\/\*.*?\*\/\s*)?[{[]\s*[{"]/.test(textOfHead(file)));
      if (!isJson) others.push(name);
      else if (twin)
        throw new Refusal(`The files ${twin.name} and ${name} would be one collection.`, "Join them, or rename one.");
      else exports.set(collectionOf(name), file);
    }
    return { exports, others };
  }
}

import type { StreamCollection, StreamEvent } from "./event.ts";
import { readEvents } from "./event-file.ts";
import type { StreamFile } from "./stream-file.ts";
import type { StreamFolder } from "./stream-folder.ts";

/** The events of one database in a stream's folder. */
export class Stream {
  constructor(
    readonly folder: StreamFolder,
    readonly database: string,
    readonly isWanted: (name: string) => boolean,
  ) {}

  /**
   * Each file that has events for the job, with the collections that they are of. A file that tells of no collection
   * is given to the first, so that somebody reports what is wrong with it.
   */
  async listFiles(): Promise<Map<StreamFile, string[]>> {
    const classified = await this.folder.classify(await this.folder.listFiles());
    const own = (collections: StreamCollection[]): string[] =>
      collections
        .filter(({ database, name }) => database === this.database && this.isWanted(name))
        .map(({ name }) => name);
    const [first] = own([...classified.values()].flat()).sort();
    const files = [...classified].map(([file, collections]): [StreamFile, string[]] => [
      file,
      collections.length > 0 ? own(collections) : first === undefined ? [] : [first],
    ]);
    return new Map(files.filter(([, names]) => names.length > 0));
  }

  /** The file's events for the job, each with its collection's name. `fallback` takes those that name none. */
  async *read(file: StreamFile, fallback: string): AsyncGenerator<[string, StreamEvent][]> {
    for await (const events of readEvents(file)) {
      yield events.flatMap((event): [string, StreamEvent][] => {
        const { database, name } = event.collection ?? { database: this.database, name: fallback };
        return database === this.database && this.isWanted(name) ? [[name, event]] : [];
      });
    }
  }
}

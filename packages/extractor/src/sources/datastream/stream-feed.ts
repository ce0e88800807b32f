import type { StoredValue } from "@mongo2yb/common/job";
import { LOWEST_VERSION, recordsIn, type Version, versionOf } from "@mongo2yb/common/records";
import { pause, type RunContext } from "@mongo2yb/common/runtime";
import { BrokenFile, type ChangeFeed, type ChangeSink, type FeedPosition } from "../../source.ts";
import { readEvents } from "./event-file.ts";
import { EventPage } from "./event-page.ts";
import { FinishedFiles } from "./finished-files.ts";
import type { Stream } from "./stream.ts";
import { type StreamFile, stateOf } from "./stream-file.ts";

const POLL_MS = 250;
/** A large folder takes long to list, and should not be listed all the time. */
const PAUSE_PER_LISTING = 3;
const WARN_OF_BROKEN_AFTER_MS = 10_000;

/** The time by this machine's clock, which is also what the times of arrival go by. */
export function versionOfTime(milliseconds: number): Version {
  return versionOf(Math.floor(milliseconds / 1000), Math.floor(milliseconds % 1000) * 1e6);
}

/** The files that arrive in a stream's folder. */
export class StreamFeed implements ChangeFeed {
  constructor(private readonly stream: Stream) {}

  check(): void {}

  blindSpots(): string[] {
    return [];
  }

  async follow(
    _from: FeedPosition,
    uuids: Record<string, string>,
    sink: ChangeSink,
    context: RunContext,
  ): Promise<void> {
    const positions = await sink.untilRunEnds();
    let finished = FinishedFiles.at(positions, await this.stream.listFiles());
    /** By their states. Each is tried again once it has changed. */
    let broken = new Map<string, { error: BrokenFile; warnAt: number }>();
    let publishedUpTo = LOWEST_VERSION;
    const commit = (): Promise<void> =>
      sink.commit({ token: `00${versionOfTime(Date.now())}`, wholeToken: finished.toPosition(), publishedUpTo, uuids });

    while (!context.signal.aborted) {
      const listedAt = Date.now();
      const files = await this.stream.listFiles();
      const listingMs = Date.now() - listedAt;
      const present = [...files.keys()].filter((file) => finished.has(file));
      if (present.length < finished.size) finished = new FinishedFiles(present);
      const before = broken;
      broken = new Map();
      for (const [file, names] of files) {
        if (finished.has(file) || context.signal.aborted) continue;
        const waiting = before.get(stateOf(file)) ?? (await this.publish(file, names, sink));
        if (!waiting) {
          finished.add(file);
          await commit();
        } else broken.set(stateOf(file), waiting);
      }
      for (const waiting of broken.values()) {
        if (Date.now() < waiting.warnAt) continue;
        context.log("warn", `${waiting.error.message.split("\n")[0]} Waiting for it to be written to its end.`);
        waiting.warnAt = Number.POSITIVE_INFINITY;
      }
      if (!context.signal.aborted) publishedUpTo = versionOfTime(listedAt);
      await commit();
      await pause(Math.max(POLL_MS, PAUSE_PER_LISTING * listingMs), context.signal);
    }
  }

  async firstChangeAfter(position: FeedPosition, watchMs: number, context: RunContext): Promise<string | undefined> {
    await pause(watchMs, context.signal);
    const since = typeof position === "string" ? position : position.publishedUpTo;
    const [, names] =
      [...(await this.stream.listFiles())].find(([{ arrivedAt }]) => versionOfTime(arrivedAt) > since) ?? [];
    return names && `${this.stream.database}.${names[0]}`;
  }

  async hasUnread(positions: StoredValue[]): Promise<boolean> {
    const files = await this.stream.listFiles();
    // With no whole event in the folder, a file that is cut is nobody's to report.
    for (const file of files.size === 0 ? await this.stream.folder.listFiles() : [])
      for await (const _ of readEvents(file));
    return FinishedFiles.at(positions, files).size < files.size;
  }

  async canResume(): Promise<boolean> {
    return true;
  }

  /** Publishes the file's whole events. Returns why there may be more to come, if so. */
  private async publish(
    file: StreamFile,
    names: string[],
    sink: ChangeSink,
  ): Promise<{ error: BrokenFile; warnAt: number } | undefined> {
    const pages = new Map<string, EventPage>();
    const flush = async (name: string, page: EventPage): Promise<void> => {
      pages.delete(name);
      this.stream.folder.note(file, { database: this.stream.database, name });
      const collection = await sink.ensurePlanned(name);
      if (!collection) return;
      await sink.publishDocuments(collection, page.toPage(), LOWEST_VERSION);
      sink.countChanges(collection, recordsIn(page.toPage()));
    };
    try {
      for await (const events of this.stream.read(file, names[0] as string)) {
        for (const [name, event] of events) {
          const page = pages.get(name) ?? new EventPage();
          pages.set(name, page);
          page.add(event);
          if (page.isFull) await flush(name, page);
        }
      }
      return undefined;
    } catch (error) {
      if (!(error instanceof BrokenFile)) throw error;
      return { error, warnAt: Date.now() + WARN_OF_BROKEN_AFTER_MS };
    } finally {
      for (const [name, page] of [...pages]) await flush(name, page);
    }
  }
}

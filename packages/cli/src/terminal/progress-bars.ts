import progress from "cli-progress";
import type { CollectionProgress, Progress } from "../library/types.ts";
import { count, duration, oneLine } from "./text.ts";

const MOST_BARS = 12;
const LONGEST_NAME = 24;
const WIDEST_BAR = 30;
const NARROWEST_BAR = 5;

type Line = Omit<CollectionProgress, "namespace"> & { name: string };

/** A bar for each collection that is under way, as many as fit, and one for the whole job. */
export class ProgressBars {
  private readonly bars: progress.SingleBar[] = [];
  private readonly multiBar: progress.MultiBar;

  constructor(private readonly stream: NodeJS.WriteStream) {
    const format = (_options: unknown, _params: unknown, payload: { text: string }): string => payload.text;
    this.multiBar = new progress.MultiBar({
      stream,
      format,
      clearOnComplete: true,
      forceRedraw: true,
      linewrap: true,
      gracefulExit: false,
      fps: 5,
    });
  }

  show(job: Progress): void {
    const room = Math.max(0, Math.min(MOST_BARS, (this.stream.rows || 24) - 3));
    const underWay = (collection: CollectionProgress): number =>
      collection.done >= collection.total ? 0 : collection.done > 0 ? 2 : 1;
    const shown =
      job.collections.length <= room
        ? job.collections
        : job.collections.toSorted((a, b) => underWay(b) - underWay(a)).slice(0, room);
    const lines: Line[] = shown.map((collection) => ({ ...collection, name: oneLine(collection.namespace) }));
    if (job.collections.length !== 1 || room === 0)
      lines.push({ ...job, name: `all ${job.collections.length} collections` });
    const nameWidth = Math.min(LONGEST_NAME, Math.max(...lines.map(({ name }) => name.length)));
    for (const bar of this.bars.splice(lines.length)) this.multiBar.remove(bar);
    for (const [index, line] of lines.entries()) {
      const payload = { text: this.format(line, nameWidth, count(job.total).length) };
      this.bars[index] ??= this.multiBar.create(1, 0, payload);
      this.bars[index].update(payload);
    }
  }

  /** Prints above the bars. */
  print(line: string): void {
    this.multiBar.log(`${line}\n`);
    this.multiBar.update();
  }

  stop(): void {
    this.multiBar.stop();
  }

  private format({ name, phase, done, total, rate, secondsLeft }: Line, nameWidth: number, countWidth: number): string {
    const width = (this.stream.columns || 80) - 1;
    const fraction = total > 0 ? done / total : Number(phase !== "extracting");
    const label = name.length > nameWidth ? `…${name.slice(1 - nameWidth)}` : name.padEnd(nameWidth);
    const busy = fraction < 1 || phase === "following";
    const ending = phase === "following" ? phase : busy ? `${duration(secondsLeft)} left` : "done";
    const figures = `${`${Math.floor(fraction * 100)}%`.padStart(4)} ${count(done).padStart(countWidth)} ${(busy ? `${count(rate)}/s` : "").padStart(9)} ${ending.padStart(11)}`;
    const barsize = Math.min(WIDEST_BAR, width - label.length - figures.length - 2);
    if (barsize < NARROWEST_BAR) return `${label} ${figures.replace(/ +/g, " ")}`.slice(0, width);
    const bar = progress.Format.BarFormat(fraction, {
      barsize,
      barGlue: "",
      barCompleteString: "█".repeat(barsize),
      barIncompleteString: "░".repeat(barsize),
    });
    return `${label} ${bar} ${figures}`;
  }
}

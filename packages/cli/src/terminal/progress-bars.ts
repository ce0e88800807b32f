import type { CollectionProgress, Progress } from "@mongo2yb/common/api";
import { count, duration, oneLine, withoutDatabase } from "@mongo2yb/common/runtime";
import progress from "cli-progress";
import stringWidth from "string-width";
import { clip, fit } from "./text.ts";

const MOST_BARS = 12;
const LONGEST_NAME = 24;
const WIDEST_BAR = 30;
const NARROWEST_BAR = 5;
const SHORTEST_NAME = 12;
/** Room for the terminal's echo of Ctrl-C, which would otherwise wrap and leave a bar behind. */
const SPARE_COLUMNS = 3;
const CLEAR_BELOW = "\x1b[J";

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
    const lines: Line[] = shown.map((collection) => ({
      ...collection,
      name: oneLine(withoutDatabase(collection.namespace)),
    }));
    if (job.collections.length !== 1 || room === 0) lines.push({ ...job, name: `all ${job.collections.length}` });
    const nameWidth = Math.min(LONGEST_NAME, Math.max(...lines.map(({ name }) => stringWidth(name))));
    for (const bar of this.bars.splice(lines.length)) this.multiBar.remove(bar);
    for (const [index, line] of lines.entries()) {
      const payload = { text: this.format(line, nameWidth, count(job.total).length) };
      this.bars[index] ??= this.multiBar.create(1, 0, payload);
      this.bars[index].update(payload);
    }
  }

  /** Prints above the bars. */
  print(line: string): void {
    this.multiBar.log(`${CLEAR_BELOW}${line}\n`);
    this.multiBar.update();
  }

  stop(): void {
    this.multiBar.stop();
  }

  private format({ name, phase, done, total, rate, secondsLeft }: Line, nameWidth: number, countWidth: number): string {
    const width = (this.stream.columns || 80) - SPARE_COLUMNS;
    const fraction = total > 0 ? done / total : Number(phase !== "extracting");
    const busy = fraction < 1 || phase === "following";
    const left = secondsLeft === null ? "" : `${duration(secondsLeft)} left`;
    const figures = [
      `${Math.floor(fraction * 100)}%`.padStart(4),
      count(done).padStart(countWidth),
      (busy && rate !== null ? `${count(rate)}/s` : "").padStart(9),
      (phase === "following" ? phase : busy ? left : "done").padStart(11),
    ];
    const room = (): number => width - figures.join(" ").length - 1;
    // A narrow terminal goes without the bar, then the rate, then the count.
    for (const index of [2, 1]) if (room() < Math.min(nameWidth, SHORTEST_NAME)) figures.splice(index, 1);
    const label = fit(name, Math.max(1, Math.min(nameWidth, room())));
    const barsize = Math.min(WIDEST_BAR, room() - nameWidth - 1);
    if (barsize < NARROWEST_BAR) return clip(`${label} ${figures.join(" ")}`, width);
    const bar = progress.Format.BarFormat(fraction, {
      barsize,
      barGlue: "",
      barCompleteString: "█".repeat(barsize),
      barIncompleteString: "░".repeat(barsize),
    });
    return `${label} ${bar} ${figures.join(" ")}`;
  }
}

import type { Contender } from "./contenders.ts";
import { type Figures, median } from "./measure.ts";

/** Runs the contenders in turns, so that a machine that drifts treats all alike, and prints their medians. */
export async function race<Name extends string>(
  title: string,
  runs: number,
  contenders: Record<Name, Contender>,
): Promise<Record<Name, Figures>> {
  const entries = (Object.entries(contenders) as [Name, Contender][]).map(([name, run]) => ({
    name,
    run,
    all: [] as Figures[],
  }));
  for (let round = 1; round <= runs; round++) {
    for (const { name, run, all } of entries) {
      all.push(await run());
      console.error(`  ${round}/${runs} ${name}: ${all.at(-1)?.seconds.toFixed(2)} s`);
    }
  }
  const results = {} as Record<Name, Figures>;
  console.log(`\n### ${title}\n\n| | Seconds | Range | CPU seconds | Peak MB |\n|---|---|---|---|---|`);
  for (const { name, all } of entries) {
    const times = all.map(({ seconds }) => seconds);
    const figures = {
      seconds: median(times),
      cpuSeconds: median(all.map((one) => one.cpuSeconds)),
      peakMb: Math.max(...all.map((one) => one.peakMb)),
    };
    const range = `${Math.min(...times).toFixed(1)}–${Math.max(...times).toFixed(1)}`;
    console.log(
      `| ${name} | ${figures.seconds.toFixed(2)} | ${range} | ${figures.cpuSeconds.toFixed(1)} | ${figures.peakMb.toFixed(0)} |`,
    );
    results[name] = figures;
  }
  console.log();
  return results;
}

/** Prints a figure beside its target. */
export function judge(what: string, value: number, bound: "at most" | "at least", target: number): void {
  const met = bound === "at most" ? value <= target : value >= target;
  console.log(
    `- ${what}: **${value.toFixed(value < 100 ? 2 : 0)}** (target: ${bound} ${target}${met ? "" : "; MISSED"})`,
  );
}

export function ratio(a: Figures, b: Figures): number {
  return a.seconds / b.seconds;
}

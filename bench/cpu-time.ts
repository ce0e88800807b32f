import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";

const TICKS_PER_SECOND = 100;
const SERVERS = { postgres: /^postgres/, mongodb: /^mongod/, kafka: /^java/ };

export type ServerSeconds = Record<keyof typeof SERVERS, number>;

/** With that of the children that it has waited for, as PostgreSQL does for each connection's. */
function readStat(pid: number | string): { name: string; seconds: number } | undefined {
  try {
    const [, name = "", rest = ""] = /\((.*)\) (.*)/s.exec(readFileSync(`/proc/${pid}/stat`, "utf8")) ?? [];
    return {
      name,
      seconds:
        rest
          .split(" ")
          .slice(11, 15)
          .reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND,
    };
  } catch {
    return undefined;
  }
}

/** Of all its threads. Linux's `ps` gives only whole seconds, so there it comes from /proc. */
export function cpuSecondsOf(pid: number): number {
  const ofPs = (): string => execFileSync("ps", ["-o", "time=", "-p", String(pid)], { encoding: "utf8" });
  return (
    readStat(pid)?.seconds ??
    ofPs()
      .split(":")
      .reduce((total, part) => total * 60 + Number(part), 0)
  );
}

/** Of every such server on this machine, so far. Zeros where there is no /proc. */
export function serverCpuSeconds(): ServerSeconds {
  const all = (existsSync("/proc") ? readdirSync("/proc") : [])
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => readStat(pid) ?? []);
  const sum = (pattern: RegExp): number =>
    all.reduce((total, { name, seconds }) => total + (pattern.test(name) ? seconds : 0), 0);
  return { postgres: sum(SERVERS.postgres), mongodb: sum(SERVERS.mongodb), kafka: sum(SERVERS.kafka) };
}

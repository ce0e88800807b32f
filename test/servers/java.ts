import { requireProgram, run, SetupError } from "./programs.ts";

/** Trades peak speed for start-up time and memory. */
export const QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];

/** The program, and flags that keep it from leaving files outside `directory` when it is killed. */
export async function javaCommand(directory: string): Promise<{ java: string; flags: string[] }> {
  const java = requireProgram("java");
  // Java 8 and earlier do not know this option.
  const version = await run(java, ["--version"]).catch(() => "");
  if (Number(/\d+/.exec(version)?.[0] ?? 0) < 17) {
    throw new SetupError(`${java} is not Java 17 or later, which Kafka needs: install a newer JDK.`);
  }
  return { java, flags: ["-XX:-UsePerfData", `-Djava.io.tmpdir=${directory}`] };
}

import { accessSync, constants, statSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { dirname, resolve, sep } from "node:path";
import { codeOf, Failure, Refusal } from "@mongo2yb/common/runtime";
import type { Invocation } from "./invocation.ts";

/** Writes the text that it is given a way to, or does nothing if the user asked for no such file. */
export type OutputFile = (text: () => string | Promise<string>) => Promise<void>;

/** Refuses now, before hours of work, if the file that an option names cannot be written. */
export function outputFile(
  { options, settings, context }: Invocation,
  flag: string,
  path: string | undefined,
): OutputFile {
  if (path === undefined) return async () => {};
  const cause = (reason: unknown): string => `Cannot write ${path} (${reason}).`;
  const fix = `Give ${flag} the name of a file in a folder that exists and that you may write to.`;
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory() || path === "" || path.endsWith(sep))
      throw new Refusal(cause("it is not a file's name"), fix);
    accessSync(found ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal(cause(codeOf(error)), fix);
  }
  const inputs = [options.file, settings.get("transform.file"), settings.get("mapping.schemaFile")];
  if (inputs.some((input) => input !== undefined && resolve(input) === resolve(path))) {
    throw new Refusal(cause("this command also reads it"), `Give ${flag} another name.`);
  }
  return async (text) => {
    await writeFile(path, await text()).catch((error: unknown) => {
      throw new Failure(cause(codeOf(error)), `All else is done. ${fix}`);
    });
    context.log("info", `Wrote ${path}`);
  };
}

import { spawnSync } from "node:child_process";
import { readFileSync, realpathSync } from "node:fs";
import { createRequire, register } from "node:module";
import { basename, dirname, extname } from "node:path";
import { pathToFileURL } from "node:url";
import { inspect } from "node:util";
import { compileFunction, constants } from "node:vm";
import type * as bson from "bson";

export type UserFunction = (
  document: Record<string, unknown>,
  context: { namespace: string; bson: typeof bson },
) => unknown;

/** The file's own syntax decides between CommonJS and ESM, not a package.json that happens to lie above it. */
export async function loadFunction(file: string): Promise<UserFunction> {
  const path = realpathSync(file);
  const source = readFileSync(path, "utf8").replace(/^\ufeff/, "");
  const loadCommonJs = extname(path) === ".mjs" ? undefined : compileCommonJs(source, path);
  const exported: unknown = loadCommonJs ? loadCommonJs() : await importModule(source, path);
  const { default: main, transform } = Object(exported) as Record<string, unknown>;
  const found = [exported, main, transform].find((candidate) => typeof candidate === "function");
  if (found === undefined)
    throw new Error("it exports no function. Write: export default function (doc) { return doc; }");
  return found as UserFunction;
}

/** The error in one line, with its place in the user's file where the stack shows one. */
export function describeError(error: unknown, file: string): string {
  if (!(error instanceof Error)) return typeof error === "string" ? error : inspect(error);
  const text = error.name === "Error" ? error.message : `${error.name}: ${error.message}`;
  const line = error.stack?.split(`/${basename(file)}:`)[1]?.match(/^\d+/)?.[0];
  return line === undefined ? text : `${text} (${basename(file)}:${line})`;
}

function compileCommonJs(source: string, path: string): (() => unknown) | undefined {
  try {
    const body = compileFunction(source, ["module", "exports", "require", "__filename", "__dirname"], {
      filename: path,
      importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
    });
    return () => {
      const module = { exports: {} };
      body.call(module.exports, module, module.exports, createRequire(path), path, dirname(path));
      return module.exports;
    };
  } catch (error) {
    if (extname(path) === ".cjs") throw error;
    return undefined;
  }
}

async function importModule(source: string, path: string): Promise<unknown> {
  const url = pathToFileURL(path).href;
  const hook = `export const load = (url, context, next) => url === ${JSON.stringify(url)}
    ? { format: "module", source: ${JSON.stringify(source)}, shortCircuit: true } : next(url, context);`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
  try {
    return await import(url);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // Node keeps the line of a module's syntax error to itself, except when it is asked to check the text.
    const check = spawnSync(process.execPath, ["--input-type=module", "--check"], { input: source, encoding: "utf8" });
    const line = /^\[stdin\]:(\d+)/m.exec(check.stderr)?.[1];
    throw line === undefined ? error : new SyntaxError(`${error.message} (${basename(path)}:${line})`);
  }
}

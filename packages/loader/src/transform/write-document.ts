import { escapeName } from "@mongo2yb/common/ejson";
import { messageOf } from "@mongo2yb/common/runtime";
import { doubleJson, instanceJson, longJson, numberJson, stringJson } from "./js-values.ts";

/**
 * What JavaScript forgets of a document: which numbers were doubles, and where integer-like names stood. It is kept by
 * place rather than on the objects, so that it also holds for a copy such as `{...doc}`.
 */
export type Shape = "double" | Container | undefined;

export interface Container {
  readonly inner: Map<string | number, Shape>;
  order?: readonly string[];
}

type Path = (string | number)[];

/** Twice what MongoDB allows, so in practice only a cycle reaches it. */
const MAX_DEPTH = 400;

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

export function writeDocument(document: Record<string, unknown>, shape: Shape): string {
  const path: Path = [];
  try {
    return valueJson(document, shape, path);
  } catch (error) {
    throw new Error(
      `the transform's result cannot be stored: ${path.slice(0, 10).join(".")} holds ${messageOf(error)}`,
    );
  }
}

/** A text that is equal for documents with the same `_id`. */
export function writeId(document: Record<string, unknown>, shape: Shape): string {
  return writeDocument({ _id: document._id }, shape);
}

/** When this throws, `path` is left at the value that was to blame. */
function valueJson(value: unknown, shape: Shape, path: Path): string {
  switch (typeof value) {
    case "string":
      return stringJson(value);
    case "number":
      return shape === "double" ? doubleJson(value) : numberJson(value);
    case "bigint":
      return longJson(value);
    case "boolean":
      return String(value);
    case "undefined":
      return "null";
    case "object":
      return value === null ? "null" : objectJson(value, shape === "double" ? undefined : shape, path);
    default:
      throw new Error(`a ${typeof value}`);
  }
}

function objectJson(value: object, shape: Container | undefined, path: Path): string {
  if (path.length > MAX_DEPTH) throw new Error("a cycle, or too many levels");
  const innerJson = (key: string | number, inner: unknown): string => {
    path.push(key);
    const name = typeof key === "number" ? "" : nameJson(key);
    const json = valueJson(inner, shape?.inner.get(key), path);
    path.pop();
    return name + json;
  };
  if (Array.isArray(value)) return `[${Array.from(value, (item, index) => innerJson(index, item)).join(",")}]`;
  if (!isPlainObject(value)) return instanceJson(value);
  const names = namesInOrder(value, shape?.order).filter((name) => value[name] !== undefined);
  return `{${names.map((name) => innerJson(name, value[name])).join(",")}}`;
}

function namesInOrder(object: object, order: readonly string[] | undefined): string[] {
  if (order === undefined) return Object.keys(object);
  return [...new Set([...order.filter((name) => Object.hasOwn(object, name)), ...Object.keys(object)])];
}

function nameJson(name: string): string {
  if (name.includes("\0")) throw new Error("NUL in its name");
  return `${stringJson(name[0] === "$" ? escapeName(name) : name)}:`;
}

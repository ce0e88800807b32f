import { escapeName, unescapeName } from "@mongo2yb/common/ejson";
import { valueOfWrapper } from "./js-values.ts";
import { type Container, isPlainObject, type Shape } from "./write-document.ts";

const SCALAR = /true|false|null|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/y;
const BACKSLASH = 0x5c;

/** Reads our Extended JSON into natural values, and notes in `shape` what those values cannot show. */
export function readDocument(json: string): { document: Record<string, unknown>; shape: Shape } {
  const reader = new DocumentReader(json);
  const document = reader.whole();
  if (!isPlainObject(document)) throw new Error("the document has text that is not UTF-8, so it cannot be transformed");
  return { document, shape: reader.shape };
}

/** `JSON.parse` would read 1.0 as 1, reorder integer-like names, and drop repeated ones. */
class DocumentReader {
  /** The shape of the value that was read last. */
  shape: Shape;
  private at = 0;

  constructor(private readonly json: string) {}

  whole(): unknown {
    const value = this.value();
    if (this.at < this.json.length) throw this.malformed();
    return value;
  }

  private value(): unknown {
    if (this.take("{")) return this.object();
    if (this.take("[")) return this.array();
    this.shape = undefined;
    if (this.json[this.at] === '"') return this.string();
    SCALAR.lastIndex = this.at;
    const text = SCALAR.exec(this.json)?.[0];
    if (text === undefined) throw this.malformed();
    this.at += text.length;
    if (text === "null") return null;
    if (text === "true" || text === "false") return text === "true";
    if (text.includes(".") || text.includes("e")) this.shape = "double";
    return Number(text);
  }

  private array(): unknown[] {
    const items: unknown[] = [];
    let shape: Container | undefined;
    while (!this.take("]")) {
      if (items.length > 0) this.expect(",");
      items.push(this.value());
      if (this.shape === undefined) continue;
      shape ??= { inner: new Map() };
      shape.inner.set(items.length - 1, this.shape);
    }
    this.shape = shape;
    return items;
  }

  private object(): unknown {
    const start = this.at - 1;
    const object: Record<string, unknown> = {};
    const names: string[] = [];
    let shape: Container | undefined;
    let wrapper: string | undefined;
    while (!this.take("}")) {
      if (names.length > 0) this.expect(",");
      const written = this.string();
      const name = written[0] === "$" ? unescapeName(written) : written;
      if (name[0] === "$" && escapeName(name) !== written) wrapper ??= name;
      this.expect(":");
      addField(object, name, this.value());
      names.push(name);
      const mayMove = name.charCodeAt(0) >= 0x30 && name.charCodeAt(0) <= 0x39;
      if (this.shape === undefined && !mayMove) continue;
      shape ??= { inner: new Map() };
      shape.inner.set(name, this.shape);
      if (mayMove) shape.order = names;
    }
    this.shape = wrapper === "$numberDouble" ? "double" : shape;
    return wrapper === undefined ? object : valueOfWrapper(wrapper, object[wrapper], this.json.slice(start, this.at));
  }

  private string(): string {
    this.expect('"');
    const start = this.at;
    let end = this.json.indexOf('"', start);
    while (end >= 0 && this.isEscaped(end)) end = this.json.indexOf('"', end + 1);
    if (end < 0) throw this.malformed();
    this.at = end + 1;
    const text = this.json.slice(start, end);
    return text.includes("\\") ? (JSON.parse(`"${text}"`) as string) : text;
  }

  private isEscaped(quote: number): boolean {
    let before = quote;
    while (this.json.charCodeAt(before - 1) === BACKSLASH) before--;
    return (quote - before) % 2 === 1;
  }

  private take(mark: string): boolean {
    if (this.json[this.at] !== mark) return false;
    this.at++;
    return true;
  }

  private expect(mark: string): void {
    if (!this.take(mark)) throw this.malformed();
  }

  private malformed(): Error {
    return new Error("the record was not written by mongo2yb");
  }
}

function addField(object: Record<string, unknown>, name: string, value: unknown): void {
  if (Object.hasOwn(object, name)) throw new Error("the document repeats a field's name, so it cannot be transformed");
  // Assigning to __proto__ would set the prototype.
  if (name !== "__proto__") object[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

import { messageOf } from "../../runtime/errors.ts";
import { BadValue, quoted } from "../bad-value.ts";
import { bareNumber, CONSTRUCTORS, regex, WRAPPERS } from "./bson-values.ts";

const BLANK = /(?:\s+|\/\/[^\n]*|\/\*.*?\*\/)*/sy;
const STRING = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/sy;
const NUMBER = /[+-]?(?:Infinity|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)/iy;
const REGEX = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.)*\])+\/[a-z]*/y;
const NAME = /[\p{L}\p{N}_$.]+/uy;
const WORDS: Record<string, unknown> = { true: true, false: false, null: null, NaN: Number.NaN };
const ESCAPES: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const MAX_DEPTH = 200;
const SYNTAX_ADVICE =
  'Write Extended JSON or shell syntax with plain values, such as {at: {$gte: ISODate("2024-01-31")}}.';

/**
 * Reads Extended JSON, shell syntax or a mix. Parsers built on JavaScript's grammar round large integers and compile
 * regular expressions, which would change what a filter matches. This one evaluates nothing.
 */
export function readQuery(source: string): unknown {
  return new QueryReader(source).readAll();
}

class QueryReader {
  private position = 0;
  private depth = 0;

  constructor(private readonly source: string) {}

  readAll(): unknown {
    const value = this.value();
    this.skip(";");
    if (this.position < this.source.length) throw this.unexpected("the end");
    return value;
  }

  private value(): unknown {
    if (this.skip("{")) return this.document();
    if (this.skip("[")) return this.items("]", () => this.value());
    const string = this.take(STRING);
    if (string !== undefined) return unquote(string);
    const number = this.take(NUMBER);
    if (number !== undefined) return this.build(number, () => bareNumber(number));
    const literal = this.take(REGEX);
    if (literal === undefined) return this.named();
    const end = literal.lastIndexOf("/");
    return this.build(literal, () => regex(literal.slice(1, end), literal.slice(end + 1)));
  }

  private named(): unknown {
    const start = this.position;
    let name = this.take(NAME) ?? "";
    if (Object.hasOwn(WORDS, name)) return WORDS[name];
    if (name === "new") name = this.take(NAME) ?? "";
    const construct = CONSTRUCTORS.get(name);
    if (construct === undefined) {
      this.position = start;
      throw this.unexpected("a value");
    }
    const parts = this.skip("(") ? this.items(")", () => this.value()) : [];
    return this.build(name, () => construct(...parts));
  }

  private document(): unknown {
    const fields = new Map<string, unknown>();
    this.items("}", () => this.field(fields));
    for (const [name, value] of fields) {
      const unwrap = WRAPPERS.get(name);
      if (unwrap === undefined) continue;
      if (fields.size > 1) throw this.fault(`${name} must be the only field of its object`);
      return this.build(name, () => unwrap(value));
    }
    const document = Object.fromEntries(fields);
    // An object moves integer-like names to the front, and order matters in $sort and in equality. A Map keeps it.
    const names = [...fields.keys()];
    return this.depth === 0 || Object.keys(document).every((name, index) => name === names[index]) ? document : fields;
  }

  private field(fields: Map<string, unknown>): void {
    const string = this.take(STRING);
    const name = string === undefined ? this.take(NAME) : unquote(string);
    if (name === undefined) throw this.unexpected("a field name");
    if (fields.has(name)) {
      throw this.fault(`${quoted(name)} appears twice in one object`, "Merge the two conditions, or put them in $and.");
    }
    if (!this.skip(":")) throw this.unexpected('":"');
    const value = this.value();
    if (name === "$regex" && typeof value === "string" && value.includes("\b")) {
      throw this.fault(
        "\\b in a quoted $regex is a backspace, not a word boundary",
        "Double the backslashes before b.",
      );
    }
    fields.set(name, value);
  }

  private items<T>(closer: string, read: () => T): T[] {
    if (++this.depth > MAX_DEPTH) throw this.fault("it is nested too deeply");
    const items: T[] = [];
    while (!this.skip(closer)) {
      items.push(read());
      if (!this.skip(",") && this.source[this.position] !== closer) throw this.unexpected(`"," or "${closer}"`);
    }
    this.depth--;
    return items;
  }

  private build(what: string, make: () => unknown): unknown {
    try {
      return make();
    } catch (error) {
      throw this.fault(`${what} cannot be read (${messageOf(error)})`);
    }
  }

  private skip(mark: string): boolean {
    this.match(BLANK);
    if (this.source[this.position] !== mark) return false;
    this.position++;
    this.match(BLANK);
    return true;
  }

  private take(pattern: RegExp): string | undefined {
    this.match(BLANK);
    return this.match(pattern);
  }

  private match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.position;
    const found = pattern.exec(this.source)?.[0];
    this.position += found?.length ?? 0;
    return found;
  }

  private unexpected(wanted: string): BadValue {
    const rest = this.source.slice(this.position, this.position + 30).split("\n")[0];
    if (!rest) return this.fault(`it ends where ${wanted} should follow`);
    const fix = /^[“”‘’„]/.test(rest) ? "Replace the curly quotes with straight ones." : SYNTAX_ADVICE;
    return this.fault(`expected ${wanted} at \`${rest}\``, fix);
  }

  private fault(problem: string, fix: string = SYNTAX_ADVICE): BadValue {
    return new BadValue(problem, fix, this.source.slice(0, this.position).split("\n").length - 1);
  }
}

/** A backslash that starts no escape is kept: in "\d" or "\." it belongs to a regular expression. */
function unquote(literal: string): string {
  return literal
    .slice(1, -1)
    .replace(/\\(?:u([\da-fA-F]{4})|(["'/\\bfnrt]))/g, (_, hex?: string, mark: string = "") => {
      return hex === undefined ? (ESCAPES[mark] ?? mark) : String.fromCharCode(Number.parseInt(hex, 16));
    });
}

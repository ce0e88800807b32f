// `JSON.parse` reorders integer-like names, drops repeated ones and rounds numbers, so it reads only single strings here.

export class JsonNumber {
  constructor(readonly text: string) {}
}

export class JsonObject {
  constructor(readonly members: [name: string, value: JsonTree][]) {}
}

export type JsonTree = string | boolean | null | JsonNumber | JsonObject | JsonTree[];

const SCALAR = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const SPACE = /[ \t\r\n]*/y;

export function parseJsonTree(json: string): JsonTree {
  const reader = new JsonReader(json);
  const tree = reader.value();
  reader.end();
  return tree;
}

class JsonReader {
  private at = 0;

  constructor(private readonly json: string) {}

  value(): JsonTree {
    if (this.take("{")) return new JsonObject(this.list("}", () => this.member()));
    if (this.take("[")) return this.list("]", () => this.value());
    if (this.peek() === '"') return this.string();
    const text = this.match(SCALAR);
    if (text === "") throw this.expected("a value");
    if (text === "null") return null;
    return text === "true" || text === "false" ? text === "true" : new JsonNumber(text);
  }

  end(): void {
    if (this.peek() !== undefined) throw this.expected("the end");
  }

  private list<Item>(closing: string, item: () => Item): Item[] {
    const items: Item[] = [];
    while (!this.take(closing)) {
      if (items.length > 0 && !this.take(",")) throw this.expected(`"," or "${closing}"`);
      items.push(item());
    }
    return items;
  }

  private member(): [string, JsonTree] {
    if (this.peek() !== '"') throw this.expected("a name");
    const name = this.string();
    if (!this.take(":")) throw this.expected('":"');
    return [name, this.value()];
  }

  private string(): string {
    const start = this.at++;
    while (this.json[this.at] !== '"') {
      if (this.at >= this.json.length) throw this.expected("a closing quote");
      this.at += this.json[this.at] === "\\" ? 2 : 1;
    }
    return JSON.parse(this.json.slice(start, ++this.at)) as string;
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.at++;
    return true;
  }

  private peek(): string | undefined {
    this.match(SPACE);
    return this.json[this.at];
  }

  private match(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const text = pattern.exec(this.json)?.[0] ?? "";
    this.at += text.length;
    return text;
  }

  private expected(what: string): SyntaxError {
    return new SyntaxError(`Malformed JSON: expected ${what} at position ${this.at}`);
  }
}

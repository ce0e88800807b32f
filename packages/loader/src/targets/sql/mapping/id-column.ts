import { type IdType, idTextOfKey, keyOfIdText, writeIdText } from "@mongo2yb/common/ejson";
import type { DocumentBytes } from "../../../item.ts";
import { WordWriter } from "../rows/word-writer.ts";
import { type ColumnLayout, Unmappable, type ValueRule } from "./contract.ts";
import { CANONICAL_UUID } from "./values/binary.ts";
import { holdsText } from "./values/text.ts";

/** Any other spelling of a number, such as `007`, is the text of a string id. */
const WHOLE_NUMBER = /^(?:0|-?[1-9]\d{0,18})$/;

/** Such a column holds an id as its id text, so that a row can be found from a key and the key from the row. */
export function holdsIdText(rule: ValueRule): boolean {
  if (rule.kind === "numeric") return (rule.digits?.scale ?? 0) === 0;
  return rule.kind === "text" || rule.kind === "uuid" || rule.kind === "integer";
}

/** Turns Kafka keys into the text of the id column, and back. */
export class IdColumn {
  /** The id of the document in hand. */
  readonly text = new WordWriter(256);

  constructor(
    private readonly column: ColumnLayout,
    private readonly main: IdType,
  ) {}

  read({ bytes, keyStart, keyEnd }: DocumentBytes): void {
    const { text } = this;
    if (keyEnd <= keyStart) throw new Unmappable("The record has no key.");
    text.length = 0;
    try {
      writeIdText(bytes, keyStart, keyEnd, this.main, text);
    } catch (error) {
      throw error instanceof SyntaxError ? new Unmappable("The record's key is not Extended JSON.") : error;
    }
    if (!this.holds(text.bytes, text.length)) {
      throw new Unmappable(`The _id does not fit the column "${this.column.name}" (${this.column.type}).`);
    }
  }

  idOfKey(key: string): string | undefined {
    try {
      const id = idTextOfKey(key, this.main);
      return this.holdsString(id) ? id : undefined;
    } catch (error) {
      if (error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  keyOfId(id: string): string | undefined {
    return this.holdsString(id) ? keyOfIdText(id, this.main) : undefined;
  }

  private holdsString(id: string): boolean {
    const bytes = Buffer.from(id);
    return this.holds(bytes, bytes.length);
  }

  private holds(bytes: Buffer, length: number): boolean {
    const { rule } = this.column;
    if (rule.kind === "text") return holdsText(rule, bytes, 0, length);
    const id = bytes.toString("latin1", 0, length);
    if (rule.kind === "uuid") return CANONICAL_UUID.test(id);
    if (!WHOLE_NUMBER.test(id)) return false;
    if (rule.kind === "numeric" && id.replace("-", "").length > (rule.digits?.precision ?? 19)) return false;
    const bits = rule.kind === "integer" ? rule.bits : 64;
    return id.length < bits / 4 || BigInt.asIntN(bits, BigInt(id)) === BigInt(id);
  }
}

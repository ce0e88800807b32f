import { Refusal } from "../runtime/errors.ts";
import type { Settings } from "./settings.ts";

// biome-ignore lint/suspicious/noTemplateCurlyInString: users write exactly this
export const TIMESTAMP_PLACEHOLDER = "${timestamp}";

export interface ConstantColumn {
  readonly name: string;
  /** Fixed text, or the time of the load. */
  readonly value: string | { readonly now: true };
}

export function constantColumns(settings: Settings): ConstantColumn[] {
  const names = settings.get("table.constantColumns.names") ?? [];
  const written = settings.get("table.constantColumns.values");
  const values = written?.split(new RegExp(settings.get("table.constantColumns.splitRegex"))) ?? [];
  if (names.length !== values.length) {
    throw new Refusal(
      `table.constantColumns.names has ${names.length} and table.constantColumns.values has ${values.length} entries.`,
      "Give one value for each name. If a value holds a comma, choose another table.constantColumns.splitRegex.",
    );
  }
  const seconds = settings.get("table.constantColumns.timestamp");
  return names.map((name, index) => {
    const text = (values[index] ?? "").trim();
    if (/^CURRENT_?TIMESTAMP(\(\))?$/i.test(text)) return { name, value: { now: true } };
    const value = /^'.*'$/s.test(text) ? text.slice(1, -1).replaceAll("''", "'") : text;
    return { name, value: seconds === undefined ? value : value.replaceAll(TIMESTAMP_PLACEHOLDER, String(seconds)) };
  });
}

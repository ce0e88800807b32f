import type { WordWriter } from "../rows/word-writer.ts";
import { CLOSE_OBJECT, COMMA, OPEN_OBJECT } from "./characters.ts";
import type { Field, Group } from "./field-tree.ts";
import type { JsonEncoder } from "./json-encoder.ts";

// `_extra` has the shape of the document itself, less what the columns hold. So a name is never joined to another,
// and `{"a.b":1}` stays apart from `{"a":{"b":1}}`.

export function hasExtras(group: Group): boolean {
  return group.extraMembers.length > 0 || group.extraGroups.length > 0;
}

/** `start` and `end` span the member: name, colon and value. */
export function addExtra(field: Field, start: number, end: number): void {
  announce(field.owner);
  field.owner.extraMembers.push({ field, start, end });
}

function announce(group: Group): void {
  if (group.field === undefined || hasExtras(group)) return;
  announce(group.field.owner);
  group.field.owner.extraGroups.push(group);
}

export function writeExtras(group: Group, json: JsonEncoder, out: WordWriter): void {
  let separator = OPEN_OBJECT;
  for (const { start, end } of group.extraMembers) {
    out.writeByte(separator);
    json.write(start, end, out);
    separator = COMMA;
  }
  for (const inner of group.extraGroups) {
    if (group.extraMembers.some(({ field }) => field.group === inner)) continue;
    out.writeByte(separator);
    out.writeBytes((inner.field as Field).quotedName);
    writeExtras(inner, json, out);
    separator = COMMA;
  }
  out.writeByte(CLOSE_OBJECT);
}

export function clearExtras(group: Group): void {
  for (const inner of group.extraGroups) clearExtras(inner);
  group.extraGroups.length = 0;
  group.extraMembers.length = 0;
}

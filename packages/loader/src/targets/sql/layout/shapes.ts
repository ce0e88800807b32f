import type { FieldProfile, PathProfile } from "@mongo2yb/common/job";
import { mainFamily } from "../schema/families.ts";
import type { NamedField } from "../schema/named-fields.ts";

/** With more names than this, some of them are probably data. */
const MANY_FIELDS = 100;
/** Among many names, one needs this share of the documents to be worth a column. */
const COMMON_SHARE = 0.05;
const SPARSE_MAP = { fields: 12, meanShare: 0.15 };
/** Numbers, dates, hex ids, UUIDs and addresses. */
const DATA_LIKE = /^(?:[-+]?\d[\d\-:./TZ ]*|[0-9a-f]{16,}|[0-9a-f]{8}-[0-9a-f-]{27}|\S+@\S+\.\S+)$/i;

export function occurrences(profile: PathProfile | undefined): number {
  return Object.values(profile?.types ?? {}).reduce((sum, count) => sum + count, 0);
}

/** The fields that are worth a column. The others' values go to `_extra`. */
export function commonFields(profile: PathProfile | undefined, named: NamedField | undefined): FieldProfile[] {
  const fields = profile?.fields ?? [];
  if (fields.length <= MANY_FIELDS && !profile?.moreFields) return fields;
  const objects = profile?.types.object ?? 0;
  const least = Math.min(objects, Math.max(2, COMMON_SHARE * objects));
  return fields.filter((field) => occurrences(field) >= least || named?.fields.has(field.name));
}

/** Sub-documents with a fixed set of names, as against maps, whose names are data. */
export function isRecord(profile: PathProfile | undefined, share: number): boolean {
  const fields = profile?.fields ?? [];
  if (profile === undefined || mainFamily(profile, share) !== "object") return false;
  if (fields.length === 0 || fields.length > MANY_FIELDS || profile.moreFields) return false;
  if (2 * fields.filter((field) => DATA_LIKE.test(field.name)).length > fields.length) return false;
  const shares = fields.map((field) => occurrences(field) / (profile.types.object ?? 1));
  const meanShare = shares.reduce((sum, part) => sum + part, 0) / fields.length;
  // Records of several kinds also have many rare names, but some name, such as the kind, is in nearly all.
  return fields.length < SPARSE_MAP.fields || meanShare >= SPARSE_MAP.meanShare || Math.max(...shares) >= 0.9;
}

export function isArrayOfRecords(profile: PathProfile, share: number): boolean {
  return mainFamily(profile, share) === "array" && isRecord(profile.items, share);
}

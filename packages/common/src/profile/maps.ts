// Telling records, which have a fixed set of names, from maps, whose names are data.

import type { FieldProfile, PathProfile } from "../job/profile.ts";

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

export function isMap(profile: PathProfile): boolean {
  const fields = profile.fields ?? [];
  if (fields.length > MANY_FIELDS || profile.moreFields) return true;
  if (2 * fields.filter((field) => DATA_LIKE.test(field.name)).length > fields.length) return true;
  const shares = fields.map((field) => occurrences(field) / (profile.types.object ?? 1));
  const meanShare = shares.reduce((sum, part) => sum + part, 0) / fields.length;
  // Records of several kinds also have many rare names, but some name, such as the kind, is in nearly all.
  return fields.length >= SPARSE_MAP.fields && meanShare < SPARSE_MAP.meanShare && Math.max(...shares) < 0.9;
}

/** Whether a field occurs often enough to be worth a column. Among few names, all do. */
export function isCommon(field: FieldProfile, owner: PathProfile): boolean {
  if ((owner.fields?.length ?? 0) <= MANY_FIELDS && !owner.moreFields) return true;
  const objects = owner.types.object ?? 0;
  return occurrences(field) >= Math.min(objects, Math.max(2, COMMON_SHARE * objects));
}

/** The fields whose names can be shown to someone who may not see the data. */
export function schemaFields(profile: PathProfile, isDocument: boolean): FieldProfile[] {
  const hasDataNames = !isDocument && isMap(profile);
  const isUsual = (field: FieldProfile): boolean =>
    occurrences(field) >= Math.max(2, 0.9 * (profile.types.object ?? 0));
  return (profile.fields ?? []).filter(
    (field) => !DATA_LIKE.test(field.name) && (hasDataNames ? isUsual(field) : isCommon(field, profile)),
  );
}

/** Whether a dotted path from the document, which says nothing of arrays, has a name that `schemaFields` would not show. */
export function hasDataName(path: string, owner: PathProfile, isDocument = true): boolean {
  const fields = [owner, owner.items].flatMap((profile) => profile?.fields?.map((field) => ({ field, profile })) ?? []);
  const known = fields.find(({ field }) => `${path}.`.startsWith(`${field.name}.`));
  if (!known) return owner.moreFields === true || [path, ...path.split(".")].some((name) => DATA_LIKE.test(name));
  const { field, profile } = known;
  if (!schemaFields(profile, isDocument).includes(field)) return true;
  return path !== field.name && hasDataName(path.slice(field.name.length + 1), field, false);
}

import type { FieldProfile, PathProfile } from "@mongo2yb/common/job";
import { isCommon, isMap } from "@mongo2yb/common/profile";
import { mainFamily } from "../schema/families.ts";
import type { NamedField } from "../schema/named-fields.ts";

/** The fields that are worth a column. The others' values go to `_extra`. */
export function commonFields(profile: PathProfile | undefined, named: NamedField | undefined): FieldProfile[] {
  return profile?.fields?.filter((field) => isCommon(field, profile) || named?.fields.has(field.name)) ?? [];
}

/** Sub-documents with a fixed set of names, as against maps, whose names are data. */
export function isRecord(profile: PathProfile | undefined, share: number): boolean {
  return Boolean(profile?.fields?.length) && mainFamily(profile, share) === "object" && !isMap(profile as PathProfile);
}

export function isArrayOfRecords(profile: PathProfile, share: number): boolean {
  return mainFamily(profile, share) === "array" && isRecord(profile.items, share);
}

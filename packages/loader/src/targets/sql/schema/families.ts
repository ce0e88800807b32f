import type { PathProfile, ValueType } from "@mongo2yb/common/job";

/** A BSON type, with the four kinds of number counted as one. */
export type Family = Exclude<ValueType, "int" | "long" | "double" | "decimal" | "null"> | "number";

const NUMBERS = new Set<string>(["int", "long", "double", "decimal"]);

export function familyOf(type: ValueType): Family {
  return (NUMBERS.has(type) ? "number" : type) as Family;
}

/** How often each family occurred, the commonest first. Nulls fit every column, so they do not count. */
function familiesOf(profile: PathProfile | undefined): [Family, number][] {
  const counts = new Map<Family, number>();
  for (const [type, count] of Object.entries(profile?.types ?? {})) {
    const family = familyOf(type as ValueType);
    if (type !== "null" && count > 0) counts.set(family, (counts.get(family) ?? 0) + count);
  }
  return [...counts].sort(([a, first], [b, second]) => second - first || (a < b ? -1 : 1));
}

/** The commonest family, if it has at least this share of the values. */
export function mainFamily(profile: PathProfile | undefined, share = 0): Family | undefined {
  const families = familiesOf(profile);
  const total = families.reduce((sum, [, count]) => sum + count, 0);
  const [family, count = 0] = families[0] ?? [];
  return count >= share * total ? family : undefined;
}

/** The profile of a field of a sub-document, or of the sub-documents in an array. */
export function fieldOf(profile: PathProfile | undefined, name: string): PathProfile | undefined {
  const named = (field: { name: string }): boolean => field.name === name;
  const [first, second] = mainFamily(profile) === "array" ? [profile?.items, profile] : [profile, profile?.items];
  return first?.fields?.find(named) ?? second?.fields?.find(named);
}

/** The same for a dotted path, as an index names it. */
export function profileAt(root: PathProfile, path: string): PathProfile | undefined {
  return path.split(".").reduce<PathProfile | undefined>(fieldOf, root);
}

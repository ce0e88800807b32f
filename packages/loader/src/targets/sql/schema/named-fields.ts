// What a collection's indexes and validator say of its fields, whether or not the sample saw them.
import type { CollectionProfile, PathProfile, ValueType } from "@mongo2yb/common/job";
import { familyOf, mainFamily } from "./families.ts";
import {
  conjunctsOf,
  documentOf,
  listOf,
  operatorsOf,
  parseQuery,
  type QueryDocument,
  type QueryValue,
  textsOf,
  typesNamed,
  typesOfValues,
} from "./query-value.ts";

/** The fields of an array's sub-documents count as the array's own. */
export class NamedField {
  readonly fields = new Map<string, NamedField>();
  /** What the validator allows, of the field and of its elements. */
  types: ValueType[] | undefined;
  itemTypes: ValueType[] | undefined;
  /** What an index suggests, for want of anything better. */
  likelyTypes: ValueType[] | undefined;
  isIndexed = false;
  ignoresCase = false;

  at(path: readonly string[]): NamedField | undefined {
    return path.reduce<NamedField | undefined>((field, name) => field?.fields.get(name), this);
  }

  add(path: readonly string[]): NamedField {
    return path.reduce<NamedField>((owner, name) => {
      const field = owner.fields.get(name) ?? new NamedField();
      owner.fields.set(name, field);
      return field;
    }, this);
  }
}

export function namedFields({ indexes, validator, removedPaths = [] }: CollectionProfile): NamedField {
  const root = new NamedField();
  const addFilter = (filter: QueryDocument | undefined): void => {
    for (const [name, condition] of filter ? conjunctsOf(filter) : []) {
      if (name === "$jsonSchema") addSchema(root, documentOf(condition));
      else if (name === "$or") for (const part of listOf(condition)) addFilter(documentOf(part));
      else if (!name.startsWith("$")) root.add(name.split(".")).likelyTypes ??= typesAskedFor(condition);
    }
  };
  addFilter(parseQuery(validator));
  for (const { keys, text, partialFilter, collationIgnores, expireAfterSeconds } of indexes) {
    for (const { path, kind } of keys) {
      if (path.endsWith("$**") || (text && (path === "_fts" || path === "_ftsx"))) continue;
      const field = root.add(path.split("."));
      field.isIndexed ||= typeof kind === "number" || kind === "hashed";
      field.ignoresCase ||= collationIgnores?.includes("case") === true;
      if (expireAfterSeconds !== undefined) field.likelyTypes = ["date"];
      if (kind === "2d" || kind === "2dsphere") field.likelyTypes = ["object"];
    }
    for (const path of text?.paths ?? [])
      if (!path.endsWith("$**")) root.add(path.split(".")).likelyTypes ??= ["string"];
    addFilter(parseQuery(partialFilter));
  }
  for (const names of removedPaths.map((path) => path.split(".")))
    root.at(names.slice(0, -1))?.fields.delete(names.at(-1) as string);
  return root;
}

function typesAskedFor(condition: QueryValue): ValueType[] | undefined {
  const asked = operatorsOf(condition).flatMap(([operator, value]) => {
    if (operator === "$type") return typesNamed(value);
    return /^\$(eq|ne|in|[gl]te?)$/.test(operator) ? (typesOfValues(listOf(value)) ?? []) : [];
  });
  // That a number is compared with 0 does not say that it is whole.
  const types = asked
    .filter((type) => type !== "null")
    .flatMap((type): ValueType[] => (type === "long" ? ["long", "double"] : [type]));
  return types.length > 0 ? types : undefined;
}

function typesOfSchema(schema: QueryDocument | undefined): ValueType[] | undefined {
  const named = typesNamed(schema?.get("bsonType") ?? schema?.get("type"));
  return named.length > 0 ? named : typesOfValues(listOf(schema?.get("enum")));
}

/** Of alternatives, only the names count, since no one of them has to hold. */
function addSchema(field: NamedField, schema: QueryDocument | undefined, mustHold = true): void {
  if (!schema) return;
  const items = documentOf(schema.get("items"));
  if (mustHold) {
    field.types ??= typesOfSchema(schema);
    field.itemTypes ??= typesOfSchema(items);
  }
  for (const owner of items ? [schema, items] : [schema]) {
    for (const [name, inner] of documentOf(owner.get("properties")) ?? [])
      addSchema(field.add([name]), documentOf(inner), mustHold);
    for (const name of textsOf(owner.get("required"))) field.add([name]);
  }
  for (const part of listOf(schema.get("allOf"))) addSchema(field, documentOf(part), mustHold);
  for (const part of [...listOf(schema.get("anyOf")), ...listOf(schema.get("oneOf"))])
    addSchema(field, documentOf(part), false);
}

/**
 * The profile as it would be if it had seen each named field, with every type that the validator allows. With
 * `ignoresStrays`, a few values of other types no longer count against those.
 */
export function withNamedFields(seen: PathProfile | undefined, named: NamedField, ignoresStrays: boolean): PathProfile {
  const hasFields = named.fields.size > 0;
  const implied: ValueType[] | undefined = named.itemTypes ? ["array"] : hasFields ? ["object"] : named.likelyTypes;
  const profile = withTypes(seen, named.types ?? (mainFamily(seen) ? undefined : implied), ignoresStrays);
  const withFields = (owner: PathProfile): PathProfile => {
    if (!hasFields || !owner.types.object) return owner;
    const known = owner.fields ?? [];
    const unseen = [...named.fields.keys()].filter((name) => !known.some((field) => field.name === name));
    const fields = [...known, ...unseen.map((name) => ({ name, types: {} }))].map((field) => {
      const inner = named.fields.get(field.name);
      return inner ? { ...withNamedFields(field, inner, ignoresStrays), name: field.name } : field;
    });
    return { ...owner, fields };
  };
  if (mainFamily(profile) !== "array") return withFields(profile);
  const itemTypes = named.itemTypes ?? (hasFields && !mainFamily(profile.items) ? ["object"] : undefined);
  return profile.items || itemTypes
    ? { ...profile, items: withFields(withTypes(profile.items, itemTypes, false)) }
    : profile;
}

/** Documents that are older than the validator may have other types. If most do, what was seen stands. */
function withTypes(
  seen: PathProfile | undefined,
  allowed: ValueType[] | undefined,
  ignoresStrays: boolean,
): PathProfile {
  const profile = seen ?? { types: {} };
  const types = (allowed ?? []).filter((type) => type !== "null");
  const [family, other] = new Set(types.map(familyOf));
  const main = mainFamily(profile);
  if (!family || other || (main !== undefined && main !== family)) return profile;
  const kept = Object.entries(profile.types).filter(
    ([type]) => !ignoresStrays || familyOf(type as ValueType) === family,
  );
  const added = types.filter((type) => !profile.types[type]);
  const { digits: _, ...rest } = profile;
  return {
    ...(added.length > 0 ? rest : profile),
    types: Object.fromEntries([...kept, ...added.map((type) => [type, 1])]),
  };
}

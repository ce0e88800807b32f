// The keywords of `$jsonSchema` as SQL conditions. Like a keyword, a condition says nothing of a field that is missing
// or of another type: it is NULL then, which passes.

import type { FunctionCalls } from "../expressions/functions.ts";
import { allOf, anyOf, fieldPlace, isPresent, jsonPlace, type Place, rowPlace } from "../expressions/places.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { documentOf, listOf, type QueryDocument, type QueryValue, textsOf, typesNamed } from "../schema/query-value.ts";
import { type KeywordScope, keywordCondition } from "./keywords.ts";

interface Condition {
  rule: string;
  table: TableLayout;
  sql: string;
  notNull?: string | undefined;
}

/** What a schema is about. */
interface Subject {
  place: Place;
  path: string[];
  /** Every row has it. */
  isAlwaysThere: boolean;
}

const REMARKS = ["title", "description", "exclusiveMinimum", "exclusiveMaximum"];

export class SchemaRules {
  readonly conditions: Condition[] = [];
  readonly untranslated: string[] = [];

  /** `isAlternative`: the conditions may be negated, so one that is merely lenient will not do. */
  constructor(
    private readonly layout: CollectionLayout,
    private readonly calls: FunctionCalls,
    private readonly removedPaths: Set<string>,
    private readonly isAlternative = false,
  ) {}

  /** Undefined is a rule without a translation, and `true` one that the table keeps by its nature. */
  add(rule: string, table: TableLayout, sql: string | undefined, notNull?: string): void {
    if (sql === undefined) this.untranslated.push(rule);
    else if (sql !== "true") this.conditions.push({ rule, table, sql, notNull });
  }

  addSchema(schema: QueryDocument | undefined, subject: Subject): void {
    const { place, path } = subject;
    for (const [keyword, value] of schema ?? []) {
      const rule = [...path, keyword].join(".");
      if (REMARKS.includes(keyword)) continue;
      if (keyword === "properties") this.addProperties(schema as QueryDocument, subject);
      else if (keyword === "required")
        for (const name of textsOf(value)) this.addRequired(name, schema as QueryDocument, subject);
      else if (keyword === "allOf") for (const part of listOf(value)) this.addSchema(documentOf(part), subject);
      else if (keyword === "items" && place.kind === "child" && documentOf(value)) {
        this.addSchema(documentOf(value), { place: rowPlace(place.table), path, isAlwaysThere: true });
      } else if (keyword === "items") this.add(rule, place.table, this.eachElement(documentOf(value), subject));
      else if (["anyOf", "oneOf", "not"].includes(keyword))
        this.add(rule, place.table, this.alternatives(keyword, listOf(value), subject));
      else this.add(rule, place.table, keywordCondition(keyword, schema as QueryDocument, place, this.scope));
    }
  }

  private get scope(): KeywordScope {
    return { layout: this.layout, calls: this.calls, isAlternative: this.isAlternative };
  }

  /** Undefined for `_id`, which has its own column and default, and for what a transform removes. */
  private fieldOf({ place, path }: Subject, name: string): Place | "none" | undefined {
    if ((path.length === 0 && name === "_id") || this.removedPaths.has([...path, name].join("."))) return undefined;
    // These keywords are about sub-documents only.
    if (place.kind === "column" || place.kind === "child") return undefined;
    return fieldPlace(this.layout, place, name) ?? "none";
  }

  private addProperties(schema: QueryDocument, subject: Subject): void {
    for (const [name, inner] of documentOf(schema.get("properties")) ?? []) {
      const place = this.fieldOf(subject, name);
      const path = [...subject.path, name];
      const isAlwaysThere =
        subject.isAlwaysThere && textsOf(schema.get("required")).includes(name) && !allowsNull(documentOf(inner));
      if (place === "none") this.untranslated.push(path.join("."));
      else if (place) this.addSchema(documentOf(inner), { place, path, isAlwaysThere });
    }
  }

  private addRequired(name: string, schema: QueryDocument, subject: Subject): void {
    const { place: owner, path, isAlwaysThere } = subject;
    const place = this.fieldOf(subject, name);
    const rule = [...path, name, "required"].join(".");
    if (!place) return;
    const column = place !== "none" && (place.kind === "column" || place.kind === "json") ? place.column : undefined;
    const mayBeNull = allowsNull(documentOf(documentOf(schema.get("properties"))?.get(name)));
    // Columns cannot tell a missing field from a null, nor child rows a missing array from an empty one.
    if (place === "none" || place.kind === "group" || place.kind === "child" || (column && mayBeNull)) {
      this.add(rule, owner.table, place === "none" || this.isAlternative ? undefined : "true");
      return;
    }
    const present = `${place.sql} IS NOT NULL`;
    if (owner.kind === "json" && path.length > 0) {
      this.add(rule, owner.table, anyOf([`${this.calls.call("type", owner.sql)} IS DISTINCT FROM 'object'`, present]));
    } else if (isAlwaysThere) this.add(rule, owner.table, present, column?.name);
    else this.add(rule, owner.table, anyOf([`NOT ${isPresent(owner)}`, present]));
  }

  /** One condition for a whole schema, which is never NULL. */
  private wholeCondition(
    schema: QueryDocument | undefined,
    subject: Subject,
    isAlternative: boolean,
  ): string | undefined {
    const inner = new SchemaRules(this.layout, this.calls, this.removedPaths, isAlternative);
    inner.addSchema(schema, subject);
    const { conditions, untranslated } = inner;
    if (!schema || untranslated.length > 0 || conditions.some(({ table }) => table !== subject.place.table))
      return undefined;
    return conditions.length === 0 ? "true" : `((${allOf(conditions.map(({ sql }) => sql))}) IS NOT FALSE)`;
  }

  private alternatives(keyword: string, schemas: QueryValue[], subject: Subject): string | undefined {
    const parts = schemas.map((schema) =>
      this.wholeCondition(documentOf(schema), { ...subject, isAlwaysThere: true }, true),
    );
    const present = subject.path.length === 0 || subject.isAlwaysThere ? "true" : isPresent(subject.place);
    if (!parts.every((part) => part !== undefined) || present === undefined) return undefined;
    const holds =
      keyword === "anyOf"
        ? anyOf(parts)
        : keyword === "not"
          ? `NOT ${parts[0]}`
          : `${parts.map((part) => `${part}::integer`).join(" + ")} = 1`;
    return present === "true" ? holds : anyOf([`NOT ${present}`, holds]);
  }

  private eachElement(schema: QueryDocument | undefined, { place, path }: Subject): string | undefined {
    const { table } = place;
    let element: Place;
    if (place.kind === "json") element = jsonPlace(table, "element");
    else if (place.kind === "column" && place.column.rule.kind === "array") {
      element = { ...place, sql: "element", column: { ...place.column, rule: place.column.rule.items } };
    } else return place.kind === "child" ? undefined : "true";
    const ofValues = this.wholeCondition(
      schema,
      { place: element, path: [...path, "items"], isAlwaysThere: true },
      this.isAlternative,
    );
    // In an array column, NULL is a null that is there, which a type or a list of values forbids.
    const forbidsNull =
      place.kind === "column" &&
      ["bsonType", "type", "enum"].some((keyword) => schema?.has(keyword)) &&
      !allowsNull(schema);
    const holds = ofValues && forbidsNull ? `(element IS NOT NULL AND ${ofValues})` : ofValues;
    if (holds === undefined || holds === "true") return holds;
    const [takes, elements] =
      place.kind === "json"
        ? ["jsonb", "jsonb_array_elements(CASE WHEN jsonb_typeof($1) = 'array' THEN $1 END)"]
        : [place.column.castType, "unnest($1)"];
    return this.calls.callQuery(
      `SELECT NOT EXISTS (SELECT FROM ${elements} AS t(element) WHERE NOT ${holds})`,
      takes,
      place.sql,
    );
  }
}

/** It says so, as against saying nothing of types. */
function allowsNull(schema: QueryDocument | undefined): boolean {
  return (
    typesNamed(schema?.get("bsonType") ?? schema?.get("type")).includes("null") ||
    listOf(schema?.get("enum")).includes(null)
  );
}

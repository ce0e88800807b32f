import type { PathProfile } from "@mongo2yb/common/job";
import { commonestSubtype, LEGACY_UUID_SUBTYPE } from "@mongo2yb/common/profile";
import type { ValueRule } from "../mapping/contract.ts";
import { arrayOf, type ColumnType } from "../schema/column-types.ts";
import { type Family, mainFamily } from "../schema/families.ts";
import { builtInType } from "./declared-types.ts";

export interface Evidence {
  /** Every document was seen, so no headroom is needed. */
  complete: boolean;
  /** The share of a field's values that its commonest type needs to get the column; the rest are misfits. */
  share: number;
}

/** Past this, a precision says nothing that a person would want to read. */
const MAX_PRECISION = 76;

export function inferType(profile: PathProfile | undefined, evidence: Evidence, nativeArrays: boolean): ColumnType {
  if (nativeArrays && mainFamily(profile, evidence.share) === "array") {
    // One stray element makes a misfit of its whole array, so the elements must all agree.
    const items = scalarType(profile?.items, { ...evidence, share: 1 });
    if (items !== undefined) return arrayOf(items);
  }
  return scalarType(profile, evidence) ?? builtInType("jsonb");
}

/** YugabyteDB cannot have jsonb in a key, and a misfit there costs the whole document; text takes any value. */
export function inferKeyType(profile: PathProfile | undefined, evidence: Evidence): ColumnType {
  return scalarType(profile, { ...evidence, share: 1 }) ?? builtInType("text");
}

const SIMPLE_TYPES: Partial<Record<Family, string>> = { bool: "boolean", date: "timestamptz" };

function scalarType(profile: PathProfile | undefined, evidence: Evidence): ColumnType | undefined {
  const family = mainFamily(profile, evidence.share);
  if (profile === undefined || family === undefined) return undefined;
  if (family === "number") return builtInType(numberType(profile, evidence));
  if (family === "string" || family === "objectId")
    return { ...builtInType("text"), rule: { kind: "text", only: family } };
  if (family === "uuid") return { ...builtInType("uuid"), rule: { kind: "uuid", only: family } };
  if (family === "binData") return binaryType(commonestSubtype(profile));
  const simple = SIMPLE_TYPES[family];
  return simple === undefined ? undefined : builtInType(simple);
}

function binaryType(subtype: number): ColumnType {
  if (subtype === LEGACY_UUID_SUBTYPE) return { ...builtInType("uuid"), rule: { kind: "uuid", only: "uuid", subtype } };
  return { ...builtInType("bytea"), rule: { kind: "bytea", ...(subtype !== 0 && { subtype }) } };
}

/** A column of the user's takes the kind of binary that its field mostly has. */
export function withSubtype(rule: ValueRule, profile: PathProfile | undefined): ValueRule {
  if (rule.kind === "array") return { ...rule, items: withSubtype(rule.items, profile?.items) };
  const subtype = mainFamily(profile) === "binData" ? commonestSubtype(profile) : 0;
  const holdsIt = rule.kind === "bytea" ? subtype !== 0 : rule.kind === "uuid" && subtype === LEGACY_UUID_SUBTYPE;
  return holdsIt ? ({ ...rule, subtype } as ValueRule) : rule;
}

function numberType({ types, digits, specialNumbers }: PathProfile, { complete }: Evidence): string {
  if (!types.decimal && !types.double) return complete && !types.long ? "integer" : "bigint";
  // A double holds every Int32, but not every Int64.
  if (!types.decimal && !types.long) return "double precision";
  if (!complete || digits === undefined || specialNumbers) return "numeric";
  const precision = Math.max(1, digits.whole + digits.scale);
  return precision > MAX_PRECISION ? "numeric" : `numeric(${precision},${digits.scale})`;
}

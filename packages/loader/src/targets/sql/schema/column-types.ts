import type { Engine } from "@mongo2yb/common/postgres";
import type { ColumnLayout, ValueRule } from "../mapping/contract.ts";

export type ColumnType = Pick<ColumnLayout, "type" | "castType" | "rule">;

const MAX_TIME_PRECISION = 6;

/** The values that a built-in type holds, by its name in `pg_type` and the numbers in its parentheses. */
export function ruleOfBuiltIn(name: string, [size, scale]: readonly number[]): ValueRule {
  const length = size === undefined ? {} : { maxLength: size };
  const precision = size ?? MAX_TIME_PRECISION;
  const clock = `^\\d\\d:\\d\\d(?::\\d\\d(?:\\.\\d{0,${precision}}0*)?)?`;
  switch (name) {
    case "bool":
      return { kind: "boolean" };
    case "int2":
      return { kind: "integer", bits: 16 };
    case "int4":
      return { kind: "integer", bits: 32 };
    case "int8":
      return { kind: "integer", bits: 64 };
    case "float4":
      return { kind: "float", bits: 32 };
    case "float8":
      return { kind: "float", bits: 64 };
    case "numeric":
      if (size === undefined) return { kind: "numeric", nan: true, infinity: true };
      return { kind: "numeric", digits: { precision: size, scale: scale ?? 0 }, nan: true, infinity: false };
    case "text":
    case "varchar":
      return { kind: "text", ...length };
    case "bpchar":
      return { kind: "text", padded: true, ...length };
    case "name":
      return { kind: "text", maxBytes: 63 };
    case "char":
      return { kind: "text", maxBytes: 1 };
    case "timestamp":
    case "timestamptz":
      return { kind: "timestamp", precision };
    case "date":
    case "uuid":
    case "bytea":
      return { kind: name };
    case "json":
    case "jsonb":
      return { kind: "json" };
    case "time":
      return { kind: "parsed", pattern: `${clock}$` };
    case "timetz":
      return { kind: "parsed", pattern: `${clock}(?:Z|[+-]\\d\\d(?::?\\d\\d)?)$` };
    case "interval":
      return { kind: "parsed", pattern: `^(?![^]*\\.\\d{${precision}}0*[1-9])` };
    case "money":
      return { kind: "parsed", pattern: "^-?\\d+(?:\\.\\d{0,2}0*)?$" };
    default:
      return { kind: "parsed" };
  }
}

export function arrayOf(items: ColumnType): ColumnType {
  return { type: `${items.type}[]`, castType: `${items.castType}[]`, rule: { kind: "array", items: items.rule } };
}

/** YugabyteDB's numeric has no NaN and no infinities; PostgreSQL's has had infinities since release 14. */
export function ruleOnEngine(rule: ValueRule, engine: Engine): ValueRule {
  if (rule.kind === "array") return { kind: "array", items: ruleOnEngine(rule.items, engine) };
  if (rule.kind !== "numeric") return rule;
  const postgres = engine.kind === "postgresql";
  return { ...rule, nan: postgres, infinity: rule.infinity && postgres && engine.postgresVersion >= 140000 };
}

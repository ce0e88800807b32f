import { Refusal } from "@mongo2yb/common/runtime";
import { arrayOf, type ColumnType, ruleOfBuiltIn } from "../schema/column-types.ts";

interface BuiltIn {
  /** In `pg_type`. */
  name: string;
  /** As we write it; `()` marks where a length or precision may go. */
  sql: string;
  /** PostgreSQL's other names, and Spark SQL's. */
  aliases: string[];
  castType?: string;
  /** The bounds of the first number in the parentheses. */
  sizes?: [number, number];
}

const LENGTHS: [number, number] = [1, 10_485_760];
const SECOND_DIGITS: [number, number] = [0, 6];

const BUILT_INS: BuiltIn[] = [
  { name: "bool", sql: "boolean", aliases: ["bool"] },
  { name: "int2", sql: "smallint", aliases: ["int2", "short", "tinyint", "byte"] },
  { name: "int4", sql: "integer", aliases: ["int", "int4"] },
  { name: "int8", sql: "bigint", aliases: ["int8", "long"] },
  { name: "float4", sql: "real", aliases: ["float4"] },
  { name: "float8", sql: "double precision", aliases: ["double", "float", "float8"] },
  { name: "numeric", sql: "numeric()", aliases: ["decimal", "dec"], sizes: [1, 1000] },
  { name: "text", sql: "text", aliases: ["string"] },
  { name: "varchar", sql: "character varying()", aliases: ["varchar"], sizes: LENGTHS },
  { name: "bpchar", sql: "character()", aliases: ["char"], castType: "bpchar", sizes: LENGTHS },
  // A BSON date is an instant, and so is Spark's TIMESTAMP.
  {
    name: "timestamptz",
    sql: "timestamptz()",
    aliases: ["timestamp", "timestamp with time zone"],
    sizes: SECOND_DIGITS,
  },
  { name: "timestamp", sql: "timestamp() without time zone", aliases: ["timestamp_ntz"], sizes: SECOND_DIGITS },
  { name: "time", sql: "time()", aliases: ["time without time zone"], sizes: SECOND_DIGITS },
  { name: "timetz", sql: "timetz()", aliases: ["time with time zone"], sizes: SECOND_DIGITS },
  { name: "interval", sql: "interval()", aliases: [], sizes: SECOND_DIGITS },
  { name: "bytea", sql: "bytea", aliases: ["binary"] },
  { name: "bit", sql: "bit()", aliases: [], castType: "bit varying", sizes: LENGTHS },
  { name: "varbit", sql: "bit varying()", aliases: ["varbit"], sizes: LENGTHS },
  ...["date", "uuid", "json", "jsonb", "inet", "cidr", "macaddr", "macaddr8", "money", "point", "tsvector", "xml"].map(
    (name) => ({ name, sql: name, aliases: [] }),
  ),
];

const TYPE = /^([a-z][a-z0-9_ ]*?) ?(?:\( ?(\d{1,8}) ?(?:, ?(\d{1,4}) ?)?\))?( with(?:out)? time zone)?( ?\[\])?$/;

/**
 * Reads a type's name, or returns undefined. The result is put together from the table above and from numbers:
 * no text of the setting reaches SQL.
 */
export function parseType(text: string): ColumnType | undefined {
  const tidy = text.trim().toLowerCase().replace(/\s+/g, " ");
  const match = TYPE.exec(tidy.replace(/^array ?< ?(.*?) ?>$/, "$1[]"));
  if (match === null) return undefined;
  const [, base, size, scale, zone = "", array] = match;
  const builtIn = BUILT_INS.find(({ sql, aliases }) => [sql.replace("()", ""), ...aliases].includes(base + zone));
  const numbers = [size, scale].filter((number) => number !== undefined).map(Number);
  const scalar = builtIn && sized(builtIn, numbers);
  return scalar && (array === undefined ? scalar : arrayOf(scalar));
}

function sized({ name, sql, castType, sizes }: BuiltIn, given: number[]): ColumnType | undefined {
  const numbers = given.length === 0 && (name === "bpchar" || name === "bit") ? [1] : given;
  const [size, scale] = numbers;
  if (size !== undefined && (sizes === undefined || size < sizes[0] || size > sizes[1])) return undefined;
  if (scale !== undefined && (name !== "numeric" || scale > (size as number))) return undefined;
  return {
    type: sql.replace("()", size === undefined ? "" : `(${numbers.join(",")})`),
    castType: castType ?? sql.replace("()", ""),
    rule: ruleOfBuiltIn(name, numbers),
  };
}

/** For the types that the code itself names. */
export function builtInType(text: string): ColumnType {
  return parseType(text) as ColumnType;
}

export interface Declaration {
  key: string;
  text: string;
}

export function declaredType({ key, text }: Declaration): ColumnType {
  const type = parseType(text);
  if (type !== undefined) return type;
  throw new Refusal(
    `table.typeMapping.${key} is ${JSON.stringify(text)}, which is not a built-in type.`,
    "Use a type of PostgreSQL or Spark SQL, such as text, bigint, numeric(18,2) or TIMESTAMP. " +
      "For an enum, a domain or an extension's type, create the table yourself.",
  );
}

/** The `table.typeMapping` settings of one collection. It remembers which have found their column. */
export class Declarations {
  private readonly used = new Set<string>();

  constructor(private readonly types: ReadonlyMap<string, string>) {}

  /** By the column's name, alone or after its table's; failing that by the field's path, and then in any case. */
  find(table: string, column: string, path?: readonly string[]): Declaration | undefined {
    const names = [`${table}.${column}`, column, ...(path === undefined ? [] : [path.join(".")])];
    const key =
      names.find((name) => this.types.has(name)) ??
      [...this.types.keys()].find((known) => names.some((name) => name.toLowerCase() === known.toLowerCase()));
    return key === undefined ? undefined : { key, text: this.types.get(key) as string };
  }

  use(table: string, column: string, path?: readonly string[]): Declaration | undefined {
    const declaration = this.find(table, column, path);
    if (declaration !== undefined) this.used.add(declaration.key);
    return declaration;
  }

  unused(): Declaration[] {
    return [...this.types].filter(([key]) => !this.used.has(key)).map(([key, text]) => ({ key, text }));
  }
}

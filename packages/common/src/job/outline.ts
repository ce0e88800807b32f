/** A collection's tables, for people to look at. */
export interface Outline {
  /** The root table first. `parent` is an index among them. */
  tables: { name: string; parent: number | undefined; columns: { name: string; type: string; isKey: boolean }[] }[];
  /** Where the values at a path go. Null stands for the elements of an array. */
  placeOf(path: (string | null)[]): Place;
}

export type Place =
  /** `within` is a column that holds more than this field, as JSON. */
  | { kind: "column" | "within"; table: number; column: string }
  | { kind: "table"; table: number }
  /** `split` is a sub-document whose fields have columns, and `kept` a field that stays a field, in MongoDB. */
  | { kind: "split" | "kept" | "leftOut" };

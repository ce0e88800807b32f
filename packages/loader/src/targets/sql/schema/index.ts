export { createTableStatements } from "./create-table.ts";

export { type ExistingColumn, type ExistingTable, readTable } from "./read-table.ts";

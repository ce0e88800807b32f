export { createTableStatements } from "./create-table.ts";
export { finishingSteps, type IndexStep } from "./finishing.ts";
export { type ExistingColumn, type ExistingTable, readTable } from "./read-table.ts";

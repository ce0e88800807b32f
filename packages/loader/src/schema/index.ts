export { createTableStatements } from "./create-table.ts";
export { type FinishingStep, finishingSteps, type IndexStep } from "./finishing.ts";
export { type ExistingColumn, type ExistingTable, readTable } from "./read-table.ts";

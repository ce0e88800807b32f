export { createTableStatements } from "./create-table.ts";
export { type Finishing, type FinishingStep, finishingSteps } from "./finishing.ts";
export { type ExistingColumn, type ExistingTable, readTable } from "./read-table.ts";

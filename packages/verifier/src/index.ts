export type { Subject } from "./documents.ts";
export type { RepairScope } from "./repair.ts";
export { notesOfSample } from "./sample-notes.ts";
export { type Verdict, type VerifyChoices, verifyCollection } from "./verify-collection.ts";

export type { Subject } from "./documents.ts";
export { type Verdict, type VerifyChoices, verifyCollection } from "./verify-collection.ts";

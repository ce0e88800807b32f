export type { ReadTime, Subject } from "./documents.ts";
export { type Verdict, type VerifyChoices, verifyCollection } from "./verify-collection.ts";

export type { CollectionPair } from "./documents.ts";
export type { RepairScope } from "./repair.ts";
export { type VerifyRequest, verifyCollection } from "./verify-collection.ts";

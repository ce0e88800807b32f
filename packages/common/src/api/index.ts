export * from "./caveat-kinds.ts";
export type * from "./types.ts";

export * from "./engine.ts";
export * from "./errors.ts";
export * from "./key-order.ts";
export * from "./pool.ts";
export * from "./session.ts";
export * from "./sql.ts";

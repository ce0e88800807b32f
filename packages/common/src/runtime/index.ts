export * from "./context.ts";
export * from "./errors.ts";
export * from "./garbage.ts";
export * from "./retry.ts";
export * from "./silence.ts";
export * from "./steps.ts";
export * from "./text.ts";
export * from "./waiting.ts";

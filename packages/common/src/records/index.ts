export * from "./batch-reader.ts";
export * from "./batch-writer.ts";
export * from "./framing.ts";
export * from "./header.ts";
export * from "./page.ts";
export * from "./partitioner.ts";
export * from "./parts.ts";
export * from "./transport.ts";

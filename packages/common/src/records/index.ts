export * from "./batch-reader.ts";
export * from "./batch-writer.ts";
export * from "./framing.ts";
export * from "./partitioner.ts";
export * from "./parts.ts";
export * from "./stamp.ts";
export * from "./transport.ts";

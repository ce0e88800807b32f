export { openTransform, type Transform, type TransformOutcome } from "./open-transform.ts";

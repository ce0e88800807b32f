export { openTransform, type Transform } from "./open-transform.ts";

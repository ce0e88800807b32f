export { openKafka } from "./transport.ts";

export { DirectTransport, type JobStore } from "./transport.ts";

export { createHold, type FaultHook, type FaultProxy, startFaultProxy, type Verdict } from "./fault-proxy.ts";
export { startKafkaProxy } from "./kafka-proxy.ts";
export { type MongoHooks, startMongoProxy } from "./mongo-proxy.ts";
export { startSlowConnections } from "./slow-connections.ts";
export { startTcpProxy, type TcpProxy } from "./tcp-proxy.ts";
export { startYugabyteProxy, type YugabyteProxy, yugabyteVersion } from "./yugabyte-proxy.ts";

// The parts of kafkajs 2.2.4 that we reach into. The library is frozen and its version is pinned.

declare module "kafkajs/src/protocol/encoder.js" {
  export default class Encoder {
    readonly buffer: Buffer;
    writeInt8(value: number): this;
    writeInt16(value: number): this;
    writeInt32(value: number): this;
    writeInt64(value: number): this;
    writeString(value: string | null): this;
  }
}

declare module "kafkajs/src/protocol/decoder.js" {
  export default class Decoder {
    constructor(buffer: Buffer);
    readInt16(): number;
    readInt32(): number;
    readInt64(): bigint;
    readString(): string;
    readBytes(): Buffer | null;
    readArray<T>(read: (decoder: Decoder) => T): T[];
    forward(bytes: number): void;
  }
}

declare module "kafkajs/src/protocol/error.js" {
  const errors: { createErrorFromCode(code: number): Error & { type: string; retriable: boolean } };
  export default errors;
}

declare module "kafkajs/src/protocol/requests/index.js" {
  export interface Exchange {
    request: object;
    response: { decode: unknown };
  }
  const protocol: {
    requests: Record<string, { protocol(choice: { version: number }): (values: object) => Exchange }>;
  };
  export default protocol;
}

declare module "kafkajs/src/consumer/assignerProtocol.js" {
  import type { AssignerProtocol } from "kafkajs";

  const protocol: typeof AssignerProtocol;
  export default protocol;
}

declare module "kafkajs/src/network/connectionPool.js" {
  import type { Socket } from "node:net";

  export interface Connection {
    socket: Socket;
    chunks: Buffer[];
    authenticate(): Promise<void>;
    nextCorrelationId(): number;
    failIfNotConnected(): void;
    send(exchange: object): Promise<unknown>;
    requestQueue: {
      pending: unknown[];
      push(request: object): void;
      destroy(): void;
      maybeThrottle(ms: number): void;
      scheduleCheckPendingRequests(): void;
    };
  }
  export default class ConnectionPool {
    constructor(options: object);
    pool: [Connection, Connection];
  }
}

declare module "kafkajs/src/broker/index.js" {
  type ByTopic<Partition> = { topic: string; partitions: Partition[] }[];
  interface Member {
    groupId: string;
    memberId: string;
  }

  export default class Broker {
    constructor(options: object);
    /** Known once it is connected. */
    versions: Record<number, { minVersion: number; maxVersion: number } | undefined>;
    connect(): Promise<void>;
    findGroupCoordinator(request: { groupId: string; coordinatorType: 0 }): Promise<{
      coordinator: { host: string; port: number };
    }>;
    joinGroup(
      request: Member & {
        sessionTimeout: number;
        rebalanceTimeout: number;
        groupProtocols: { name: string; metadata: Buffer }[];
      },
    ): Promise<{ generationId: number; leaderId: string; memberId: string; members: { memberId: string }[] }>;
    syncGroup(
      request: Member & { generationId: number; groupAssignment: { memberId: string; memberAssignment: Buffer }[] },
    ): Promise<{ memberAssignment: Buffer }>;
    heartbeat(request: Member & { groupGenerationId: number }): Promise<unknown>;
    leaveGroup(request: Member): Promise<unknown>;
    offsetCommit(
      request: Member & { groupGenerationId: number; topics: ByTopic<{ partition: number; offset: number }> },
    ): Promise<unknown>;
    listOffsets(request: { isolationLevel: 0; topics: ByTopic<{ partition: number; timestamp: number }> }): Promise<{
      responses: ByTopic<{ partition: number; offset: string }>;
    }>;
    describeConfigs(request: { resources: { type: number; name: string; configNames: string[] }[] }): Promise<{
      resources: { configEntries: { configName: string; configValue: string }[] }[];
    }>;
    describeGroups(request: { groupIds: string[] }): Promise<{ groups: { members: { clientId: string }[] }[] }>;
    listGroups(): Promise<{ groups: { groupId: string }[] }>;
    deleteGroups(groupIds: string[]): Promise<{ results: { errorCode: number }[] }>;
  }
}

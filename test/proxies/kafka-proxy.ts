import { onFrames, type RunningProxy, startProxy } from "./link.ts";

/** How a hosted service differs from Kafka. May be changed at any time. */
export interface KafkaService {
  /** The highest version of each request, by its key; -1 if it is not offered. */
  versions: Record<number, number>;
  /** Creating a topic with one of these settings violates the policy. */
  forbiddenConfigs: string[];
}

export interface KafkaProxy extends RunningProxy {
  service: KafkaService;
}

const [METADATA, FIND_COORDINATOR, API_VERSIONS, CREATE_TOPICS] = [3, 10, 18, 19];
const POLICY_VIOLATION = 44;

const lengthOf = (frame: Buffer): number => 4 + frame.readInt32BE();

function int(bytes: number, value: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeIntBE(value, 0, bytes);
  return buffer;
}

const text = (value: string): Buffer => Buffer.concat([int(2, value.length), Buffer.from(value)]);

function addressOf(hostAndPort: string): Buffer {
  const [host = "", port] = hostAndPort.split(":");
  return Buffer.concat([text(host), int(4, Number(port))]);
}

function policyViolation(request: Buffer, config: string): Buffer {
  const name = 14 + request.readInt16BE(12) + 4;
  const topic = request.subarray(name, name + 2 + request.readInt16BE(name));
  const parts = [
    request.subarray(8, 12),
    int(4, 0),
    int(4, 1),
    topic,
    int(2, POLICY_VIOLATION),
    text(`${config} cannot be set`),
  ];
  const body = Buffer.concat(parts);
  return Buffer.concat([int(4, body.length), body]);
}

/** Stands before one broker, and names itself wherever that names its own address, so that all traffic comes through. */
export async function startKafkaProxy(broker: string, options: Partial<KafkaService> = {}): Promise<KafkaProxy> {
  const service = { versions: {}, forbiddenConfigs: [], ...options } as KafkaService;
  const proxy = await startProxy(broker, (link) => {
    const keys = new Map<number, number>();
    onFrames(link, "client", lengthOf, (request) => {
      const key = request.readInt16BE(4);
      keys.set(request.readInt32BE(8), key);
      const forbidden = key === CREATE_TOPICS && service.forbiddenConfigs.find((name) => request.includes(name));
      if (request.readInt16BE(6) > (service.versions[key] ?? Number.POSITIVE_INFINITY)) link.cut();
      else if (forbidden) void link.send(link.client, policyViolation(request, forbidden));
      else void link.send(link.server, request);
    });
    onFrames(link, "server", lengthOf, (answer) => {
      const key = keys.get(answer.readInt32BE(4));
      const at = key === METADATA || key === FIND_COORDINATOR ? answer.indexOf(addressOf(broker)) : -1;
      if (at >= 0) addressOf(proxy.address).copy(answer, at);
      for (let entry = 14; key === API_VERSIONS && entry + 6 <= answer.length; entry += 6) {
        const highest = service.versions[answer.readInt16BE(entry)];
        if (highest !== undefined) answer.writeInt16BE(highest, entry + 4);
      }
      void link.send(link.client, answer);
    });
  });
  return { ...proxy, service };
}

// The servers as containers. Testcontainers' own reaper removes them if this process dies.
import { KafkaContainer } from "@testcontainers/kafka";
import { MongoDBContainer } from "@testcontainers/mongodb";
import { GenericContainer, getContainerRuntimeClient, type StartedTestContainer, Wait } from "testcontainers";
import { LOOPBACK } from "./ports.ts";
import type { Provided, Source } from "./source.ts";

const MONGO_IMAGE = "mongo:7.0";
// The Kafka module needs Confluent's image, and a tag that is a full version.
const KAFKA_IMAGE = "confluentinc/cp-kafka:8.0.0";
const YUGABYTE_IMAGE = "yugabytedb/yugabyte:2025.2.8.0-b60";

/** Docker publishes ports to every network by default, and these servers ask for no password. */
async function publishOnLoopback(bindings: Record<string, { HostIp?: string }[]>): Promise<void> {
  const { info } = await getContainerRuntimeClient();
  // A remote engine's loopback would be out of reach.
  if (info.containerRuntime.host !== "localhost") return;
  for (const binding of Object.values(bindings).flat()) binding.HostIp = LOOPBACK;
}

class Mongo extends MongoDBContainer {
  protected override beforeContainerCreated = () => publishOnLoopback(this.hostConfig.PortBindings);
}

class Yugabyte extends GenericContainer {
  protected override beforeContainerCreated = () => publishOnLoopback(this.hostConfig.PortBindings);
}

class Kafka extends KafkaContainer {
  protected override async beforeContainerCreated(): Promise<void> {
    await super.beforeContainerCreated();
    await publishOnLoopback(this.hostConfig.PortBindings);
  }
}

function provided(container: StartedTestContainer, image: string, address: string): Provided {
  return { address, kind: `${image} in a container`, stop: async () => void (await container.stop()) };
}

const published = (container: StartedTestContainer, port: number) =>
  `${container.getHost()}:${container.getMappedPort(port)}`;

const containers: Source = {
  async mongo() {
    const container = await new Mongo(MONGO_IMAGE).start();
    // The replica set knows its member by a name that only Docker's network resolves.
    return provided(container, MONGO_IMAGE, `mongodb://${published(container, 27017)}/?directConnection=true`);
  },

  async kafka() {
    const container = await new Kafka(KAFKA_IMAGE)
      .withEnvironment({ KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" })
      .start();
    return provided(container, KAFKA_IMAGE, published(container, 9093));
  },

  async target() {
    // YSQL listens on the advertised address only, not on the container's loopback.
    const container = await new Yugabyte(YUGABYTE_IMAGE)
      .withHostname("yugabytedb")
      .withCommand([
        ...["bin/yugabyted", "start", "--background=false", "--advertise_address=yugabytedb"],
        ...["--ui=false", "--callhome=false"],
      ])
      .withExposedPorts(5433)
      .withWaitStrategy(Wait.forSuccessfulCommand("bin/ysqlsh -h yugabytedb -U yugabyte -c 'select 1'"))
      .withStartupTimeout(300_000)
      .start();
    return provided(container, YUGABYTE_IMAGE, `postgresql://yugabyte@${published(container, 5433)}/yugabyte`);
  },
};

/** Undefined where no Docker engine answers. */
export function containerSource(): Promise<Source | undefined> {
  return getContainerRuntimeClient().then(
    () => containers,
    () => undefined,
  );
}

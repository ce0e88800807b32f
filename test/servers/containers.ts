// The servers as containers. Testcontainers' own reaper removes them if this process dies.
import { KafkaContainer } from "@testcontainers/kafka";
import { MongoDBContainer } from "@testcontainers/mongodb";
import { GenericContainer, getContainerRuntimeClient, type StartedTestContainer, Wait } from "testcontainers";
import type { Provided, Source } from "./source.ts";

const MONGO_IMAGE = "mongo:7.0";
// The Kafka module needs Confluent's image, and a tag that is a full version.
const KAFKA_IMAGE = "confluentinc/cp-kafka:8.0.0";
const YUGABYTE_IMAGE = "yugabytedb/yugabyte:2025.2.8.0-b60";

function provided(container: StartedTestContainer, image: string, address: string): Provided {
  return { address, kind: `${image} in a container`, stop: async () => void (await container.stop()) };
}

const published = (container: StartedTestContainer, port: number) =>
  `${container.getHost()}:${container.getMappedPort(port)}`;

const containers: Source = {
  async mongo() {
    const container = await new MongoDBContainer(MONGO_IMAGE).start();
    // The replica set knows its member by a name that only Docker's network resolves.
    return provided(container, MONGO_IMAGE, `mongodb://${published(container, 27017)}/?directConnection=true`);
  },

  async kafka() {
    const container = await new KafkaContainer(KAFKA_IMAGE)
      .withEnvironment({ KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false" })
      .start();
    return provided(container, KAFKA_IMAGE, published(container, 9093));
  },

  async target() {
    // YSQL listens on the advertised address only, not on the container's loopback.
    const container = await new GenericContainer(YUGABYTE_IMAGE)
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

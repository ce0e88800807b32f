export { type JavaRecord, readWithJavaClient } from "./java-client.ts";
export { type KafkaServer, type SecureKafkaServer, startKafka } from "./kafka.ts";
export { type MongoServer, type SecureMongoServer, startMongo } from "./mongo.ts";
export { type PostgresServer, type SecurePostgresServer, startPostgres } from "./postgres.ts";
export { SetupError } from "./programs.ts";
export { missingPrograms, provideServers, provideTarget, type ServerAddresses, type Servers } from "./provide.ts";
export { type SchemaRegistryServer, startSchemaRegistry } from "./schema-registry.ts";

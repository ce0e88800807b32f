# The whole pipeline on one machine, for trying it out: no server here asks for a password.
#
#   docker compose up --detach --wait mongodb kafka yugabytedb
#   docker compose exec -T mongodb mongoimport --db shop --collection orders < orders.json
#   docker compose up --build --scale loader=3 extractor loader
#
# To migrate a database of your own, set MONGO2YB_MONGO_URI and MONGO2YB_MIGRATION_JOBID.
name: mongo2yb

x-job: &job
  MONGO2YB_MIGRATION_JOBID: ${MONGO2YB_MIGRATION_JOBID:-shop}
  MONGO2YB_KAFKA_BROKERS: kafka:19092

services:
  mongodb:
    image: mongo:7.0
    command: [--replSet, rs0, --bind_ip_all]
    # From the host: mongodb://127.0.0.1:27017/?directConnection=true
    ports: ["127.0.0.1:27017:27017"]
    healthcheck:
      # The first check also creates the replica set.
      test:
        - CMD
        - mongosh
        - --quiet
        - --eval
        - >-
          try { rs.status() } catch { rs.initiate({ _id: "rs0", members: [{ _id: 0, host: "mongodb:27017" }] }) }
          quit(db.hello().isWritablePrimary ? 0 : 1)
      interval: 5s
      timeout: 10s
      retries: 30

  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # Containers and the host know the broker by different names, so each has a listener.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 15

  yugabytedb:
    image: yugabytedb/yugabyte:2025.2.8.0-b60
    hostname: yugabytedb
    command: [bin/yugabyted, start, --background=false, --advertise_address=yugabytedb, --ui=false, --callhome=false]
    ports: ["127.0.0.1:5433:5433"]
    healthcheck:
      # YSQL listens on the advertised address only, not on the container's loopback.
      test: [CMD, bin/ysqlsh, -h, yugabytedb, -U, yugabyte, -c, select 1]
      interval: 5s
      timeout: 10s
      retries: 30
      start_period: 30s

  extractor:
    build: .
    command: [extract]
    environment:
      <<: *job
      MONGO2YB_MONGO_URI: ${MONGO2YB_MONGO_URI:-mongodb://mongodb:27017/shop?replicaSet=rs0}
    depends_on:
      mongodb: { condition: service_healthy }
      kafka: { condition: service_healthy }

  loader:
    build: .
    command: [load]
    environment:
      <<: *job
      MONGO2YB_YUGABYTE_URL: ${MONGO2YB_YUGABYTE_URL:-postgresql://yugabyte@yugabytedb:5433/yugabyte}
    depends_on:
      kafka: { condition: service_healthy }
      yugabytedb: { condition: service_healthy }

import assert from "node:assert/strict";
import type { Document } from "mongodb";
import { TRANSPORTS } from "../../harness/world.ts";
import { startFaultProxy, startMongoProxy, startTcpProxy, type TcpProxy } from "../../proxies/index.ts";
import { startKafka } from "../../servers/index.ts";
import type { Migration } from "../migration.ts";
import { Random } from "../random.ts";
import { type FaultCase, intoMongo, SHORT_TRANSACTIONS, type Trial } from "../trial.ts";

const lostCommitAnswer: FaultCase = {
  name: "lost-commit-answer",
  guarantee: "a link cut between COMMIT and its answer repeats nothing",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration();
    const every = trial.random.between(3, 7);
    let commits = 0;
    const proxy = await trial.own(
      startFaultProxy(migration.world.to, ({ sql }) =>
        sql === "COMMIT" && ++commits % every === 1 ? "lose-answer" : "pass",
      ),
    );
    migration.world.to = proxy.url;
    await migration.completes(migration.start("migrate"));
    proxy.hook = undefined;
    assert.ok(commits > 2 * every, `only ${commits} commits were seen`);
    await migration.prove();
  },
};

const lostMongoCommitAnswer = intoMongo({
  ...lostCommitAnswer,
  async run(trial) {
    const migration = await trial.migration();
    const every = trial.random.between(5, 9);
    const commits = new Map<string, number>();
    // The driver sends a commit again by itself, so every answer to such a transaction is lost.
    const losesAnswer = ({ commitTransaction, lsid, txnNumber }: Document): boolean => {
      if (!commitTransaction) return false;
      const transaction = `${lsid.id} ${txnNumber}`;
      if (!commits.has(transaction)) commits.set(transaction, commits.size + 1);
      return (commits.get(transaction) as number) % every === 0;
    };
    const url = new URL(migration.world.to);
    url.searchParams.set("directConnection", "true");
    migration.world.to = (await trial.own(startMongoProxy(url.href, { losesAnswer }))).url;
    await migration.completes(migration.start("migrate"));
    assert.ok(commits.size > 2 * every, `only ${commits.size} commits were seen`);
    await migration.prove();
  },
});

const randomErrors: FaultCase = {
  name: "random-errors",
  guarantee: "40001, XX000 and cut links at random make no dead letter",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration();
    const dice = new Random(trial.random.between(0, 1e9));
    const faults = [{ fail: "40001" }, { fail: "XX000" }, { fail: "40P01" }, "cut", "lose-answer"] as const;
    let raised = 0;
    const proxy = await trial.own(
      startFaultProxy(migration.world.to, ({ kind, sql }, { id }) => {
        // The first contact is impatient by design, since trouble there mostly means a wrong address.
        const isFirstContact = id <= 2 && /pg_backend_pid|^SET statement_timeout/.test(sql ?? "");
        if ((sql === undefined && kind !== "CopyDone") || isFirstContact || dice.between(1, 20) > 1) return "pass";
        raised++;
        return dice.pick(faults);
      }),
    );
    migration.world.to = proxy.url;
    await migration.completes(migration.start("migrate"));
    trial.notes.push(`${raised} faults`);
    assert.ok(raised >= 3, `only ${raised} faults were raised`);
    await migration.prove();
  },
};

const hostDies: FaultCase = {
  name: "target-host-dies",
  guarantee: "when one of two target hosts dies, the same process finishes through the other",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration();
    const { world } = migration;
    const [first, second] = [await trial.own(startFaultProxy(world.to)), await trial.own(startFaultProxy(world.to))];
    world.to = first.url.replace(first.address, `${first.address},${second.address}`);
    const running = await migration.freezeAt("migrate", "rowsWritten", trial.random.between(5, 20));
    await migration.assertUnfinished();
    assert.deepEqual([first.roundTrips > 0, second.roundTrips > 0], [true, true]);
    await trial.random.pick([first, second]).close();
    running.child.kill("SIGCONT");
    await migration.completes(running);
    await migration.prove();
  },
};

/** Silences the open connections for good, in mid-run. New ones work. */
async function survivesSilence(trial: Trial, migration: Migration, proxy: TcpProxy): Promise<void> {
  const running = await migration.freezeAt("migrate", "committed", trial.random.between(2, 8));
  await migration.assertUnfinished();
  proxy.silence();
  proxy.restore();
  running.child.kill("SIGCONT");
  const { log, seconds } = await migration.completes(running);
  trial.notes.push(`finished in ${Math.round(seconds)} s`);
  assert.match(log, /trying again/);
  await migration.prove();
}

const silentTarget: FaultCase = {
  name: "silent-target",
  guarantee: "a link to the target that goes silent is given up, and the same process finishes",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration({ settings: trial.quick ? SHORT_TRANSACTIONS : {} });
    const proxy = await trial.own(startTcpProxy(migration.world.to));
    migration.world.to = proxy.url;
    await survivesSilence(trial, migration, proxy);
  },
};

const silentSource: FaultCase = {
  name: "silent-source",
  guarantee: "a link to MongoDB that goes silent is given up, and the same process finishes",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration({ settings: { "mongo.maxDocsPerSecond": 1000 } });
    const proxy = await trial.own(startTcpProxy(migration.world.from));
    const url = new URL(proxy.url);
    url.searchParams.set("directConnection", "true");
    migration.world.from = url.href;
    await survivesSilence(trial, migration, proxy);
  },
};

const silentBroker: FaultCase = {
  name: "silent-broker",
  guarantee: "a link to Kafka that goes silent is given up, and the same process finishes",
  transports: ["kafka"],
  async run(trial) {
    const proxies: TcpProxy[] = [];
    async function advertise(address: string): Promise<string> {
      const proxy = await trial.own(startTcpProxy(address));
      proxies.push(proxy);
      return proxy.address;
    }
    await trial.own(startKafka({ advertise }));
    const [proxy] = proxies as [TcpProxy];
    await survivesSilence(trial, await trial.migration({ servers: { brokers: proxy.address } }), proxy);
  },
};

export const LINKS = [
  lostCommitAnswer,
  lostMongoCommitAnswer,
  randomErrors,
  hostDies,
  silentTarget,
  silentSource,
  silentBroker,
];

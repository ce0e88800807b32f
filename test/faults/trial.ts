import { withDeadline } from "@mongo2yb/common/runtime";
import { order } from "../data/workloads.ts";
import { type TransportKind, World } from "../harness/world.ts";
import type { ServerAddresses } from "../servers/index.ts";
import { Migration, type Settings } from "./migration.ts";
import { Random } from "./random.ts";
import { mongoResults, sqlResults } from "./results.ts";

export interface FaultCase {
  /** For `--only`. */
  name: string;
  guarantee: string;
  transports: TransportKind[];
  /** Otherwise it is SQL. */
  hasMongoTarget?: true;
  run(trial: Trial): Promise<void>;
}

/** The same case again, into MongoDB. */
export function intoMongo(faultCase: FaultCase): FaultCase {
  const { name, guarantee } = faultCase;
  return {
    ...faultCase,
    name: `${name}-mongodb`,
    guarantee: `with a MongoDB target, ${guarantee}`,
    hasMongoTarget: true,
  };
}

export interface TrialOptions {
  seed: number;
  /** By default the seed chooses. */
  transport?: TransportKind;
  /** Shortens the waits that a setting can shorten. */
  quick?: boolean;
}

interface Setup {
  servers?: Partial<ServerAddresses>;
  settings?: Settings;
  documents?: number;
  make?: typeof order;
}

/** A case that takes longer has hung. Above migration.retrySeconds, so that a command which gives up can say why. */
export const TRIAL_LIMIT_MS = 420_000;
export const SHORT_TRANSACTIONS = { "yugabyte.transactionTimeoutSeconds": 4 };

/** One run of a case: its seeded choices, and whatever it has started. */
export class Trial {
  readonly random: Random;
  readonly transport: TransportKind;
  readonly quick: boolean;
  /** What the case chose and measured. */
  readonly notes: string[] = [];
  private readonly closers: (() => Promise<void>)[] = [];
  private readonly migrations: Migration[] = [];

  private constructor(
    readonly servers: ServerAddresses,
    private readonly faultCase: FaultCase,
    { seed, transport, quick = false }: TrialOptions,
  ) {
    this.random = new Random(seed);
    const drawn = this.random.pick(faultCase.transports);
    this.transport = transport ?? drawn;
    this.quick = quick;
    this.notes.push(this.transport);
  }

  /** Returns the notes. A failure carries them, and the log of every process. */
  static async run(faultCase: FaultCase, servers: ServerAddresses, options: TrialOptions): Promise<string> {
    const trial = new Trial(servers, faultCase, options);
    try {
      await withDeadline(faultCase.run(trial), TRIAL_LIMIT_MS, () => new Error("The case hung"));
      return trial.notes.join(", ");
    } catch (cause) {
      const logs = trial.migrations.flatMap((migration) => migration.logs());
      throw new Error([`${faultCase.name} failed (${trial.notes.join(", ")})`, ...logs].join("\n"), { cause });
    } finally {
      for (const close of trial.closers.reverse()) await close();
    }
  }

  choose<Choice extends string | number>(choices: readonly Choice[]): Choice {
    const choice = this.random.pick(choices);
    this.notes.push(String(choice));
    return choice;
  }

  /** Ends a private server or a proxy with the trial. */
  async own<Thing extends { remove(): Promise<void> } | { close(): Promise<void> }>(
    starting: Promise<Thing>,
  ): Promise<Thing> {
    const thing = await starting;
    this.closers.push(() => ("remove" in thing ? thing.remove() : thing.close()));
    return thing;
  }

  /** A filled source, and settings that spread its copy over some thirty batches and at least two seconds. */
  async migration({ servers, settings, documents, make = order }: Setup = {}): Promise<Migration> {
    const { random } = this;
    const world = await World.create({ ...this.servers, ...servers }, this.transport);
    this.closers.push(() => world.dispose());
    const total = documents ?? random.between(4000, 5000);
    await world.fill("orders", total, make);
    const to = this.faultCase.hasMongoTarget && world.targetMongo();
    const migration = new Migration(world, total, to ? mongoResults(world, to) : sqlResults(world), {
      ...(!to && {
        "mapping.mode": settings?.["mapping.mode"] ?? this.choose(["JSONB", "FLAT", "RELATIONAL"]),
        "yugabyte.insertMode": settings?.["yugabyte.insertMode"] ?? this.choose(["COPY", "COPY", "INSERT"]),
      }),
      "migration.workers": 1,
      "mongo.batchSize": random.between(100, 150),
      "mongo.maxDocsPerSecond": 2000,
      "mongo.partition.count": random.between(2, 6),
      "kafka.partitions": random.between(2, 4),
      [to ? "mongoTarget.batchSize" : "yugabyte.copyFlushEvery"]: random.between(100, 150),
      "log.level": "debug",
      ...settings,
    });
    this.migrations.push(migration);
    return migration;
  }
}

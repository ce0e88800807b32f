import type { StateStore } from "../../../state/state-store.ts";
import { correctWritten, readCheckpoint, readCheckpoints, setCutOver } from "./checkpoints.ts";
import { countDeadLetters, findDeadLetters, groupDeadLetters, readDeadLetters } from "./dead-letters.ts";
import { leasesIn } from "./leases.ts";
import {
  listLoads,
  type MongoCollection,
  type MongoLoad,
  readCollections,
  readInspection,
  readLoad,
  saveInspection,
  saveLoad,
} from "./loads.ts";
import { MongoJobLogStore } from "./log-store.ts";
import { readPreparations, savePreparation } from "./preparations.ts";
import type { StateDatabase } from "./state-database.ts";

export function stateStoreIn(state: StateDatabase): StateStore<MongoLoad, MongoCollection> {
  const { target } = state;
  return {
    leases: leasesIn(state),
    create: () => state.create(),
    listLoads: (job) => listLoads(state, job),
    readLoad: (epoch) => readLoad(state, epoch),
    readCollections: (epoch) => readCollections(state, epoch),
    saveCutover: (load, cutover, context) =>
      target.transaction(async (session) => {
        await setCutOver(state, load, session);
        await saveLoad(state, { ...load, cutover }, session);
      }, context),
    readCheckpoint: (epoch, at) => readCheckpoint(state, epoch, at),
    readCheckpoints: (epoch) => readCheckpoints(state, epoch),
    correctWritten: (epoch, seen, difference, context) => correctWritten(state, epoch, seen, difference, context),
    countDeadLetters: (epoch) => countDeadLetters(state, epoch),
    groupDeadLetters: (epoch) => groupDeadLetters(state, epoch),
    readDeadLetters: (epoch, which) => readDeadLetters(state, epoch, which),
    findDeadLetters: (epoch, topic, keys) => target.ask(() => findDeadLetters(state, epoch, topic, keys)),
    readInspection: (epoch) => readInspection(state, epoch),
    saveInspection: (epoch, inspection) => saveInspection(state, epoch, inspection),
    readPreparations: (epoch, topic) => readPreparations(state, epoch, topic),
    savePreparation: (epoch, topic, preparation) => savePreparation(state, epoch, topic, preparation),
    jobLog: (job) => new MongoJobLogStore(state, job),
  };
}

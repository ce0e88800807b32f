import type { StateStore } from "../../../state/state-store.ts";
import { correctWritten, readCheckpoint, readCheckpoints, setCutOver } from "./checkpoints.ts";
import { countDeadLetters, findDeadLetters, groupDeadLetters, readDeadLetters } from "./dead-letters.ts";
import { readInspection, saveInspection } from "./inspections.ts";
import { leasesIn } from "./leases.ts";
import { listLoads, readCollections, readLoad, type SqlCollection, type SqlLoad, saveLoad } from "./loads.ts";
import { SqlJobLogStore } from "./log-store.ts";
import { readPreparations, savePreparation } from "./preparations.ts";
import type { StateSchema } from "./state-schema.ts";

export function stateStoreIn(state: StateSchema): StateStore<SqlLoad, SqlCollection> {
  return {
    leases: leasesIn(state),
    create: () => state.create(),
    listLoads: (job) => listLoads(state, job),
    readLoad: (epoch) => readLoad(state, epoch),
    readCollections: (epoch) => readCollections(state, epoch),
    saveCutover: (load, cutover, context) =>
      state.pool.transaction(
        context,
        async (session) => {
          await setCutOver(state, session, load);
          await saveLoad(state, session, { ...load, cutover });
        },
        "READ COMMITTED",
      ),
    readCheckpoint: (epoch, at) => readCheckpoint(state, epoch, at),
    readCheckpoints: async (epoch) => ((await state.exist()) ? readCheckpoints(state, epoch) : []),
    correctWritten: (epoch, seen, difference, context) => correctWritten(state, epoch, seen, difference, context),
    countDeadLetters: (epoch) => countDeadLetters(state, epoch),
    groupDeadLetters: (epoch) => groupDeadLetters(state, epoch),
    readDeadLetters: (epoch, which) => readDeadLetters(state, epoch, which),
    findDeadLetters: (epoch, topic, keys) => findDeadLetters(state, state.sql, epoch, topic, keys),
    readInspection: (epoch) => readInspection(state, epoch),
    saveInspection: (epoch, inspection) => saveInspection(state, epoch, inspection),
    readPreparations: (epoch, topic) => readPreparations(state, epoch, topic),
    savePreparation: (epoch, topic, preparation) => savePreparation(state, epoch, topic, preparation),
    jobLog: (job) => new SqlJobLogStore(state, job),
  };
}

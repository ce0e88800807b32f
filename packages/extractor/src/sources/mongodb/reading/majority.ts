// Our reads wait until a majority of the replica set has the newest write, which in some sets never happens.

import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { hello, stuckMajority } from "@mongo2yb/common/mongodb";
import { pause, Refusal, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Timestamp } from "mongodb";

const POLL_MS = 20;
const STUCK_AFTER_MS = 8000;

/** A majority that lags but moves is fine. */
export async function refuseStuckMajority(connection: MongoConnection, context: RunContext): Promise<void> {
  const times = async (): Promise<{ newest?: Timestamp; majority?: Timestamp }> => {
    const { lastWrite } = await connection.ask(context, hello);
    return { newest: lastWrite?.opTime?.ts, majority: lastWrite?.majorityOpTime?.ts };
  };
  const { newest, majority } = await times();
  if (!newest || !majority?.lessThan(newest)) return;
  for (const until = performance.now() + STUCK_AFTER_MS; performance.now() < until; ) {
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
    if (!(await times()).majority?.equals(majority)) return;
  }
  const { message, fix } = stuckMajority();
  throw new Refusal(`${message}.`, fix);
}

/** Tries the kind of read that a run makes, so that `plan` finds what would stop it. */
export async function checkMajorityReads(
  connection: MongoConnection,
  collection: string | undefined,
  context: RunContext,
): Promise<void> {
  if (connection.readConcern !== "majority") return;
  await refuseStuckMajority(connection, context);
  if (collection === undefined) return;
  const read = { find: collection, filter: { _id: { $in: [] } }, readConcern: { level: "majority" } };
  await connection.ask(context, (db) => db.command(read, { readPreference: "primaryPreferred" }));
}

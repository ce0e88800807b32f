// Two servers can each have a database of one name, and the job's default name is then the same too.
import { type KnownSource, locationOf } from "@mongo2yb/common/job";
import { Mongo2ybError, Refusal } from "@mongo2yb/common/runtime";
import { describeSource } from "@mongo2yb/common/settings";
import { refuseOtherSource } from "@mongo2yb/extractor";
import type { Invocation } from "../invocation/invocation.ts";

/** For a command that does not read the source. It connects only if `--from` is not the address that the job has. */
export async function checkGivenSource(
  { settings, connections, context }: Invocation,
  known: KnownSource,
): Promise<void> {
  if (!settings.has("source.url")) return;
  const { database } = known.source;
  const given = settings.withRemembered({ ...known.settings, "mongo.database": database });
  const address = describeSource(given);
  if (address.database !== database) {
    throw new Refusal(
      `The job "${known.job}" reads the database "${database}", and "${address.database}" is another source.`,
      "Correct --from or leave it out, or name that source's own job with --job.",
    );
  }
  if (locationOf(address.uri) === locationOf(known.source.uri)) return;

  try {
    const source = await connections.source(given);
    refuseOtherSource(known, source, await source.listCollections({ ...context, retryMs: 0 }));
  } catch (error) {
    // The command must work with MongoDB switched off.
    if (!(error instanceof Mongo2ybError) || error.code !== "failed") throw error;
    context.log("warn", `The job reads ${known.source.uri}. ${address.uri} does not say whether it is the same source`);
  }
}

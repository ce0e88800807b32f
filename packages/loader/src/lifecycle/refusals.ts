import type { Transport } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Load, LoadedCollection } from "../books/loads.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { displayName, quoteTable } from "../target/sql.ts";

/** The way out depends on whether there are topics to replay. */
interface Via {
  transport: Transport["kind"];
}

function againAdvice({ transport }: Via): string {
  const restart = "copy afresh with `mongo2yb migrate --restart`";
  return transport === "kafka"
    ? `Load the topics again with \`mongo2yb load --replay\`, or ${restart}.`
    : `To go on, ${restart}.`;
}

export function refuseDroppedTables(
  { layout, oids, takenBy }: LoadedCollection,
  present: Map<string, number>,
  request: Via,
): void {
  if (takenBy !== undefined) {
    throw new Refusal(
      `The table ${displayName(layout.tables[0])} was taken over by the job "${takenBy}" since this job loaded it.`,
      `Give --job ${takenBy} to work on that table. To load this job again, set another table.target.schema.`,
    );
  }
  const gone = oids && layout.tables.find((table, index) => present.get(quoteTable(table)) !== oids[index]);
  if (gone)
    throw new Refusal(
      `The table ${displayName(gone)} was dropped or replaced since this job loaded it.`,
      againAdvice(request),
    );
}

export function otherPlan(stored: Load, request: Via): Refusal {
  if (stored.transport !== request.transport) {
    const [was, fix] =
      stored.transport === "kafka" ? ["through Kafka", "Add --brokers"] : ["without Kafka", "Leave out --brokers"];
    return new Refusal(
      `The job "${stored.job}" was loaded ${was}.`,
      `${fix} to go on with it, or copy afresh with \`mongo2yb migrate --restart\`.`,
    );
  }
  return new Refusal(
    `The tables of the job "${stored.job}" hold rows from an earlier plan: its topics were made anew since.`,
    againAdvice(request),
  );
}

export function refuseUnkeyed({ keyedById, tables: [root] }: CollectionLayout): void {
  if (keyedById) return;
  throw new Refusal(
    `Changes cannot be followed into ${displayName(root)}: a delete carries only _id, and its key is (${root.keyColumns.join(", ")}).`,
    "Key the table by the column that holds _id, or use mongo.incremental.field instead of --follow.",
  );
}

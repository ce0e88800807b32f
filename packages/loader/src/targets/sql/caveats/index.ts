import type { Caveat } from "@mongo2yb/common/api";
import type { Assessment, CaveatEvidence } from "../../../load-target.ts";
import { presentNotes } from "../../../state/inspection.ts";
import { countsByPath, EMPTY_TALLY } from "../../../state/tally.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { readIndexes } from "../schema/read-indexes.ts";
import type { Engine } from "../sql.ts";
import { type IndexState, indexedOf, indexNotes, skippedOf } from "./indexes.ts";
import { sequenceCaveats } from "./sequences.ts";
import { valueCaveats } from "./values.ts";

const LONGEST_VALIDATOR = 300;

/** By the bookkeeping and by what the catalog says now. Without `state`, the tables are taken to be as we would make them. */
export async function assessTables(
  state: StateSchema | undefined,
  engine: Engine,
  evidence: CaveatEvidence<SqlCollection>,
): Promise<Assessment> {
  const { collections, inspection, tallies } = evidence;
  const present = state
    ? await readIndexes(
        state.sql,
        collections.flatMap(({ layout }) => layout.tables),
      )
    : [];
  const assessment: Assessment = { caveats: [], skippedIndexes: new Map() };
  for (const collection of collections) {
    const { plan, layout, finished } = collection;
    const { namespace, topic } = plan;
    const tally = tallies.get(topic) ?? EMPTY_TALLY;
    const notes = presentNotes(tally.notes, inspection.comparisons[topic]);
    const built: IndexState = {
      present,
      failures: finished && (finished.failures ?? {}),
      misfits: Object.keys(countsByPath(notes, "misfit")),
      unforeseen: Object.keys(countsByPath(notes, "unforeseen")),
      withIndexes: evidence.settings.forCollection(plan.name).get("mapping.indexes"),
    };
    const ofIndexes = indexNotes(indexedOf(collection, inspection), built, engine);
    assessment.skippedIndexes.set(namespace, skippedOf(ofIndexes));
    const say = (kind: Caveat["kind"], detail: string, sql: string | null = null): number =>
      assessment.caveats.push({ kind, namespace, detail, sql });
    assessment.caveats.push(...valueCaveats(layout, notes, engine));
    for (const { kind, index, reason, sql } of ofIndexes) say(kind, `index ${index}: ${reason}`, sql);
    const { validator } = inspection.collections.find(({ name }) => name === plan.name) ?? plan.profile;
    if (validator) say("index", `its validator is not enforced: ${validator.slice(0, LONGEST_VALIDATOR)}`);
    if (tally.replaced > 0)
      say("info", `${tally.replaced} rows from elsewhere were overwritten by key, as yugabyte.copyReplace allows`);
  }
  if (state) assessment.caveats.push(...(await sequenceCaveats(state, collections)));
  return assessment;
}

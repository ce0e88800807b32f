import type { Caveat } from "@mongo2yb/common/api";
import type { Engine } from "@mongo2yb/common/postgres";
import { plural } from "@mongo2yb/common/runtime";
import type { CaveatEvidence, TableAssessment } from "../../../load-target.ts";
import { presentNotes } from "../../../state/inspection.ts";
import { countsByPath, EMPTY_TALLY } from "../../../state/tally.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { readConstraints } from "../constraints/catalog.ts";
import { readIndexes } from "../indexes/catalog.ts";
import { indexedOf } from "../indexes/translate.ts";
import { withAdoptedTypes } from "../schema/adopted-types.ts";
import { writeTodo } from "../todo/index.ts";
import { columnCaveats } from "./columns.ts";
import { indexExpressions } from "./index-expressions.ts";
import { type IndexState, indexNotes, skippedOf } from "./indexes.ts";
import { sequenceCaveats } from "./sequences.ts";
import { validatorCaveats } from "./validator.ts";
import { valueCaveats } from "./values.ts";

/** By the bookkeeping and by what the catalog says now. Without `state`, the tables are taken to be as we would make them. */
export async function assessTables(
  state: StateSchema | undefined,
  engine: Engine,
  evidence: CaveatEvidence<SqlCollection>,
): Promise<TableAssessment> {
  const { inspection, tallies } = evidence;
  const collections = state ? await withAdoptedTypes(state, evidence.collections) : evidence.collections;
  const validated = collections.filter((collection) => indexedOf(collection, inspection).collection.profile.validator);
  const constraints = state
    ? await readConstraints(
        state.sql,
        validated.flatMap(({ layout }) => layout.tables),
      )
    : new Map();
  const present = state
    ? await readIndexes(
        state.sql,
        collections.flatMap(({ layout }) => layout.tables),
      )
    : [];
  const assessment: TableAssessment = {
    caveats: [],
    skippedIndexes: new Map(),
    indexExpressions: [],
    todo: (context) => writeTodo({ ...evidence, collections, engine, pool: state?.pool, context }, assessment.caveats),
  };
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
      multikey: collection.multikey ?? [],
      withIndexes: evidence.settings.forCollection(plan.name).get("mapping.indexes"),
    };
    const indexed = indexedOf(collection, inspection);
    const ofIndexes = indexNotes(indexed, built, engine);
    assessment.indexExpressions.push(...indexExpressions(indexed, built, engine));
    assessment.skippedIndexes.set(namespace, skippedOf(ofIndexes));
    const say = (kind: Caveat["kind"], detail: string, sql: string | null = null): number =>
      assessment.caveats.push({ kind, namespace, detail, sql });
    assessment.caveats.push(...valueCaveats(layout, plan.profile.root, notes, engine));
    for (const { kind, index, reason, sql } of ofIndexes) say(kind, `index ${index}: ${reason}`, sql);
    assessment.caveats.push(
      ...validatorCaveats(indexed, constraints, built.failures),
      ...columnCaveats(indexed, built.failures, engine),
    );
    if (tally.overwritten > 0)
      say(
        "info",
        `${plural(tally.overwritten, "row")} from elsewhere had a document's key, which yugabyte.copyReplace allows to be overwritten; any others stay, and are not compared`,
      );
  }
  if (state) assessment.caveats.push(...(await sequenceCaveats(state, collections)));
  return assessment;
}

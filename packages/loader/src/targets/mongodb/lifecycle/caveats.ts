import type { Caveat } from "@mongo2yb/common/api";
import type { IndexProfile } from "@mongo2yb/common/job";
import { plural, someOf } from "@mongo2yb/common/runtime";
import type { CaveatEvidence, TableAssessment } from "../../../load-target.ts";
import { countsByPath } from "../../../state/tally.ts";
import type { MongoCollection } from "../bookkeeping/loads.ts";
import type { TargetDatabase } from "../database.ts";
import { fieldsOf, optionsToCreate } from "../definitions.ts";
import { CLUSTERED_INDEX, INDEXES_OFF, indexesOf, isTtl, missingIndexes, outdatedOptions } from "./finish.ts";

/** Without a `target`, the collections are taken to be as we would make them. */
export async function assessCollections(
  target: TargetDatabase | undefined,
  { collections, inspection, tallies, settings }: CaveatEvidence<MongoCollection>,
): Promise<TableAssessment> {
  const caveats: Caveat[] = [];
  const skippedIndexes: TableAssessment["skippedIndexes"] = new Map();
  const catalog = await target?.listCollections();
  for (const collection of collections) {
    const { name, plan, finished, createdByUs } = collection;
    const say = (kind: Caveat["kind"], detail: string): number =>
      caveats.push({ kind, namespace: plan.namespace, detail, sql: null });
    const wanted = indexesOf(collection, inspection);
    const isLeftToCutover = (index: IndexProfile): boolean =>
      isTtl(index) && finished?.builtFor?.indexes.every((each) => each.name !== index.name) === true;
    const due = wanted.filter((index) => !isLeftToCutover(index));
    const isComing = !finished && settings.forCollection(plan.name).get("mapping.indexes");
    const missing = isComing
      ? wanted.filter(({ whyUntranslatable }) => whyUntranslatable)
      : target
        ? await missingIndexes(target, collection, due)
        : due;
    const skipped = missing.map(({ name: index, unique, whyUntranslatable }) => {
      const why =
        whyUntranslatable ??
        (finished
          ? (finished.failures?.[index] ?? "the collection lacks it, and `mongo2yb cutover` builds it")
          : INDEXES_OFF);
      const reason = `not built${unique ? ", so its unique rule is NOT enforced" : ""}: ${why}`;
      say(unique ? "unique" : "index", `index ${index}: ${reason}`);
      return { index, reason };
    });
    skippedIndexes.set(plan.namespace, skipped);

    const options = fieldsOf(plan.profile.options);
    const expiring = wanted.filter((index) => isTtl(index) && !missing.includes(index)).map((index) => index.name);
    if (options.has("expireAfterSeconds") && plan.kind === "collection") {
      const why = !createdByUs
        ? `${name} was there already`
        : finished
          ? finished.failures?.[CLUSTERED_INDEX]
          : isComing
            ? undefined
            : INDEXES_OFF;
      if (why === undefined) expiring.push(CLUSTERED_INDEX);
      else say("index", `index ${CLUSTERED_INDEX}: its TTL is not set: ${why}`);
    }
    for (const index of expiring)
      say(
        "info",
        `index ${index} DELETES expired documents once it is built, which verify then finds missing; mapping.indexes=false leaves it out`,
      );
    const lacking = createdByUs ? [] : Object.keys(optionsToCreate(plan));
    if (lacking.length > 0)
      say(
        "index",
        `${name} was there already, so it keeps its own options in place of the source's: ${lacking.join(", ")}`,
      );
    const { expireAfterSeconds: _, ...differing } =
      createdByUs && catalog ? outdatedOptions(collection, catalog, inspection) : {};
    const outdated = Object.keys(differing);
    if (outdated.length > 0)
      say(
        "index",
        `${name} differs from the source in ${outdated.join(", ")}; a cutover changes that, if its user has the role dbAdmin`,
      );
    if (options.has("capped"))
      say(
        "index",
        `${name} is not capped, since a transaction cannot write to a capped collection; run convertToCapped after the cutover`,
      );
    if (options.has("encryptedFields"))
      say("index", `${name} has the encrypted values, but not the source's encryptedFields`);
    if (plan.kind !== "collection")
      say(
        "info",
        `${name} is an ordinary collection, where the source has a ${plan.kind === "view" ? "view" : "time series"}`,
      );
    const rounded = Object.keys(countsByPath(tallies.get(plan.topic)?.notes ?? [], "rounded")).sort();
    if (rounded.length > 0)
      say("rounded", `timestamps lost their microseconds, which sql.timestamps=string keeps: ${someOf(rounded, 20)}`);
    if (plan.profile.indexes.some(({ definition, whyUntranslatable }) => !definition && !whyUntranslatable))
      say("index", "an older release planned the job, and did not record the collection's options");
    const overwritten = tallies.get(plan.topic)?.overwritten ?? 0;
    if (overwritten > 0)
      say(
        "info",
        `${plural(overwritten, "document")} from elsewhere had a source document's id, which mongoTarget.existing allows to be overwritten; any others stay, and are not compared`,
      );
  }

  const views = inspection.collections.filter(({ view }) => view).map(({ name }) => name);
  const areViewsMade = catalog !== undefined && collections.every(({ finished }) => finished);
  const copiedViews = views.filter((name) => !areViewsMade || catalog.get(name)?.kind === "view");
  return {
    caveats,
    skippedIndexes,
    copiedViews,
    indexExpressions: [],
    todo: async () => "-- The target is MongoDB, so no SQL is left to you.\n",
  };
}

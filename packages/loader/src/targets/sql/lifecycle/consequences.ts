// What a user might not expect of the settings that they gave, said before it happens.

import { followsChanges, type PathProfile } from "@mongo2yb/common/job";
import { displayName } from "@mongo2yb/common/postgres";
import type { LoadRequest } from "../../../load-target.ts";
import { type Load, sinceCutover } from "../../../state/load.ts";
import type { Owner, SqlCollection } from "../bookkeeping/loads.ts";
import type { Admission } from "../ownership/admission.ts";
import { namedFields } from "../schema/named-fields.ts";

/** The owners who would lose more than a copy that can be made again: rows of the application's, or a live feed. */
export function evictedInUse(admissions: Admission[]): Owner[] {
  const evicted = admissions.flatMap((admission) => admission.evicted);
  return evicted.filter(({ load, isFormer }) => !isFormer && (load.cutover || followsChanges({ load })));
}

export function consequencesOf(request: LoadRequest, stored: Load | undefined, next: Load, inUse: Owner[]): string[] {
  const consequences = inUse.map(({ load, collection }) => {
    const use = load.cutover ? `was cut over to the application at ${load.cutover.at}` : "follows its source into it";
    return (
      `yugabyte.truncateTargetTable would delete all rows of ${displayName(collection.layout.tables[0])}, which ` +
      `belongs to the job "${load.job}". That job ${use}. Another table.target.schema would leave it alone.`
    );
  });
  // A replay or restart has a question of its own.
  if (!request.reset && stored?.cutover && !next.cutover) {
    consequences.push(`${sinceCutover(stored.cutover)}, and yugabyte.truncateTargetTable would empty them.`);
  }
  return consequences;
}

export function unfilledColumnWarnings({ plan: { namespace, profile }, layout }: SqlCollection): string[] {
  const [root] = layout.tables;
  if (!root.createdByUs || layout.transformed || profile.evidence === "skip" || profile.documents === 0) return [];
  const named = namedFields(profile);
  return root.columns.flatMap(({ name, source }) => {
    if (source.from !== "field" || (source.path && (isProfiled(profile.root, source.path) || named.at(source.path))))
      return [];
    const field = source.path ? `the field ${source.path.join(".")}` : "a field";
    return [`No document seen in ${namespace} has ${field} for the declared column ${name}; check its spelling`];
  });
}

function isProfiled(profile: PathProfile | undefined, [name, ...rest]: string[]): boolean {
  if (name === undefined || !profile) return profile !== undefined;
  return (
    profile.moreFields === true ||
    isProfiled(
      profile.fields?.find((field) => field.name === name),
      rest,
    )
  );
}

import type { Caveat } from "@mongo2yb/common/api";
import { quoteTable } from "@mongo2yb/common/postgres";
import { someOf } from "@mongo2yb/common/runtime";
import { type ExistingConstraints, isInPlace } from "../constraints/catalog.ts";
import { type Constraint, constraintAction, translateValidator } from "../constraints/translate.ts";
import { definitionsOf } from "../expressions/functions.ts";
import { getsConstraints } from "../finishing/constraints.ts";
import type { Indexed } from "../indexes/translate.ts";

const LONGEST_VALIDATOR = 300;

/** `failures` is undefined until the load is finished: what it is going to add then counts as added. */
export function validatorCaveats(
  indexed: Indexed,
  existing: Map<string, ExistingConstraints>,
  failures: Record<string, string> | undefined,
): Caveat[] {
  const { namespace, profile } = indexed.collection;
  if (profile.validator === undefined) return [];
  const { constraints, untranslated, functions } = translateValidator(indexed);
  const caveat = (detail: string, lacking: Constraint[] = []): Caveat => {
    const needed = functions.some(({ signature }) =>
      lacking.some(({ check }) => check.includes(signature.split("(")[0] as string)),
    );
    const alters = lacking.map((each) => `ALTER TABLE ${quoteTable(each.table)} ${constraintAction(each, true)}`);
    const statements = [...(needed ? definitionsOf(functions) : []), ...alters];
    return { kind: "index", namespace, detail, sql: statements.length > 0 ? statements.join("; ") : null };
  };
  const isOursToAdd = ({ table }: Constraint): boolean => table.createdByUs && getsConstraints(indexed);
  const lacking = constraints.filter((constraint) => !isInPlace(constraint, existing));
  const left = lacking.filter((constraint) => !isOursToAdd(constraint));
  const failed = failures ? lacking.filter(isOursToAdd) : [];
  return [
    ...(left.length > 0
      ? [caveat(`its validator is not enforced: ${profile.validator.slice(0, LONGEST_VALIDATOR)}`, left)]
      : []),
    ...failed.map((constraint) => {
      const why = failures?.[constraint.name] ?? "the table lacks it, and `mongo2yb cutover` tries to add it";
      return caveat(
        `its validator's rule ${constraint.rule} is not enforced: ${why}. The statement enforces it for the rows that are written from now on`,
        [constraint],
      );
    }),
    ...(untranslated.length > 0
      ? [
          caveat(
            `these rules of its validator are not enforced, as they have no column or no translation: ${someOf(untranslated, 20)}`,
          ),
        ]
      : []),
  ];
}

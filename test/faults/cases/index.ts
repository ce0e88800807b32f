import type { FaultCase } from "../trial.ts";
import { CROWDS } from "./crowds.ts";
import { FREEZES } from "./freezes.ts";
import { KILLS } from "./kills.ts";
import { LINKS } from "./links.ts";
import { OUTAGES } from "./outages.ts";
import { RESETS } from "./resets.ts";
import { SLOW_TARGET } from "./slow-target.ts";

export const CASES: FaultCase[] = [...KILLS, ...FREEZES, ...LINKS, ...OUTAGES, ...CROWDS, ...RESETS, SLOW_TARGET];

export function caseNamed(name: string, cases = CASES): FaultCase {
  const found = cases.find((faultCase) => faultCase.name === name);
  if (!found) throw new Error(`There is no case "${name}". There are: ${cases.map((each) => each.name).join(", ")}`);
  return found;
}

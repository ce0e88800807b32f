export { type CleanResult, runClean } from "./commands/clean.ts";
export { type CutoverOptions, type CutoverResult, runCutover } from "./commands/cutover.ts";
export {
  type DeadLettersResult,
  type ListOptions,
  runListDeadLetters,
  runRetryDeadLetters,
} from "./commands/dead-letters.ts";
export { type DoctorResult, runDoctor } from "./commands/doctor.ts";
export { runExtract } from "./commands/extract.ts";
export { type FallbackOptions, type FallbackResult, runFallback } from "./commands/fallback.ts";
export { runLoad } from "./commands/load.ts";
export { runMigrate } from "./commands/migrate.ts";
export { runPlan } from "./commands/plan.ts";
export { runStatus, type StatusOptions } from "./commands/status.ts";
export { runVerify } from "./commands/verify.ts";
export { sumOf, type VerdictCount } from "./comparing/differences.ts";
export { type Ask, invoke, isLogged, type Operation } from "./invocation/invocation.ts";

import type { Diagnosis } from "@mongo2yb/loader";
import { targetDriverFor } from "@mongo2yb/loader/targets";
import type { Invocation } from "../invocation/invocation.ts";

export type DoctorResult = Diagnosis;

export async function runDoctor({ settings, connections, context, redact }: Invocation): Promise<DoctorResult> {
  connections.requireTarget();
  const diagnosis = await (await targetDriverFor(settings)).diagnose(settings, context);
  return { ...diagnosis, checks: diagnosis.checks.map((check) => ({ ...check, detail: redact(check.detail) })) };
}

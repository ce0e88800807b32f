import { parseValue } from "@mongo2yb/common/ejson";
import { mainIdType, Profiler } from "@mongo2yb/extractor";
import { type Diagnosis, diagnose } from "@mongo2yb/loader";
import type { Invocation } from "../wiring/invocation.ts";

export async function runDoctor({ settings, connections, context, redact }: Invocation): Promise<Diagnosis> {
  connections.requireTarget();
  const diagnosis = await diagnose(
    settings,
    (document, indexes) => {
      const profiler = new Profiler();
      profiler.add(parseValue(document).bytes, 0);
      const profile = profiler.finish("sample", indexes);
      return { idType: mainIdType(profile), profile };
    },
    context,
  );
  return { ...diagnosis, checks: diagnosis.checks.map((check) => ({ ...check, detail: redact(check.detail) })) };
}

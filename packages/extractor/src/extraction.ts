import type { JobLog } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import type { Settings } from "@mongo2yb/common/settings";
import type { Source } from "./source/source.ts";

/** What planning works with. */
export interface Origin {
  job: string;
  settings: Settings;
  source: Source;
  follow: boolean;
}

/** What the extractor works with. */
export interface Extraction extends Origin {
  transport: Transport;
  log: JobLog;
}

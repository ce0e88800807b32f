import type { JobLog } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { ChangeFeed, DocumentSource } from "./source.ts";

/** What an extractor works with. */
export interface Extraction {
  job: string;
  /** With what the job remembers. */
  settings: Settings;
  source: DocumentSource;
  transport: Transport;
  log: JobLog;
  /** Whether this process was asked to follow changes. */
  follow: boolean;
}

export function changeFeedOf({
  source,
  settings,
  log,
}: Pick<Extraction, "source" | "settings"> & Partial<Extraction>): ChangeFeed {
  if (source.changeFeed) return source.changeFeed(settings, log?.hasPlan ? log : undefined);
  throw new Refusal(`--follow does not work with ${source.product}, which tells of no changes.`, "Copy without it.");
}

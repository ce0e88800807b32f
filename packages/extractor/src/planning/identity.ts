import { hostsOf, type KnownSource } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import type { CatalogEntry } from "../source/catalog.ts";
import type { Source } from "../source/source.ts";

/** The namespaces that no longer mean the collection that the job read. */
export function replacedCollections({ source, uuids }: KnownSource, catalog: CatalogEntry[]): string[] {
  const present = new Map(catalog.map(({ name, uuid }) => [`${source.database}.${name}`, uuid]));
  return Object.keys(uuids).filter((namespace) => uuids[namespace] && present.get(namespace) !== uuids[namespace]);
}

/** An address may change while the server stays the same, so it is the collections that tell. */
export function refuseOtherSource(known: KnownSource, source: Source, catalog: CatalogEntry[]): void {
  const identified = Object.values(known.uuids).filter(Boolean).length;
  if (
    hostsOf(source.uri) === hostsOf(known.source.uri) ||
    identified === 0 ||
    replacedCollections(known, catalog).length < identified
  )
    return;
  throw new Refusal(
    `The job "${known.job}" reads ${known.source.uri}, and ${source.uri} is another source.`,
    "Correct --from or leave it out, or give this source a --job and a table.target.schema of its own. To discard the job's copy " +
      "and take this source's instead, use `mongo2yb migrate --restart`.",
  );
}

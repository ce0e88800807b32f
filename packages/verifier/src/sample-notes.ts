import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import { type Query, readSample, type Source } from "@mongo2yb/extractor";
import { type CollectionLayout, createMapper, mapRows, releaseRows, type Tally } from "@mongo2yb/loader";
import { notesOf } from "./compare.ts";
import { untransformedItems } from "./documents.ts";

/** What a load would note, as far as `size` documents show. It cannot tell without running a transform. */
export function notesOfSample(
  source: Source,
  query: Query,
  layout: CollectionLayout,
  size: number,
  context: RunContext,
): Promise<Tally> {
  // The load would stop at a misfit if told to; this look must not.
  const mapper = createMapper({ ...layout, onMisfit: layout.onMisfit === "fail" ? "dead-letter" : layout.onMisfit });
  return retrying(context, async () => {
    const notes: Tally = {};
    for await (const page of layout.transformed ? [] : readSample(source, query, size)) {
      const rows = mapRows(mapper, untransformedItems(page, ""));
      Object.assign(notes, notesOf(rows));
      releaseRows(mapper, rows);
    }
    return notes;
  });
}

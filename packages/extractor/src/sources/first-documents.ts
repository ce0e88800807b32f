import type { Page } from "@mongo2yb/common/records";

export async function* firstDocuments(pages: AsyncGenerator<Page>, count: number): AsyncGenerator<Page> {
  let left = count;
  for await (const page of pages) {
    yield { ...page, starts: page.starts.slice(0, left), unreadable: [], deletes: [] };
    left -= page.starts.length;
    if (left <= 0) return;
  }
}

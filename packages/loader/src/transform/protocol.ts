// The loader and a transform's process talk in lines, on descriptors of their own, so that the user's code may print.
// A request is `<namespace as JSON>\t<document>`. A reply is one letter and what goes with it.
// transform-child.py follows the same rules.

export const REQUEST_FD = 3;
export const REPLY_FD = 4;
/** Carries nothing. It closes when the loader is gone, however it went. */
export const LIFELINE_FD = 5;

export const Reply = {
  /** The first reply: the function is loaded. */
  ready: "R",
  /** Followed by the document. */
  changed: "C",
  dropped: "D",
  /** Followed by the reason as a JSON string. As the first reply, it says why the file did not load. */
  failed: "F",
} as const;

export const NEWLINE = 0x0a;

/** Cuts a stream's chunks into lines, joining each line only once however many chunks it spans. */
export class LineSplitter {
  private readonly unfinished: Buffer[] = [];

  *lines(chunk: Buffer): Iterable<Buffer> {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      const rest = chunk.subarray(start, end);
      start = end + 1;
      yield this.unfinished.length === 0 ? rest : Buffer.concat([...this.unfinished.splice(0), rest]);
    }
    if (start < chunk.length) this.unfinished.push(chunk.subarray(start));
  }
}

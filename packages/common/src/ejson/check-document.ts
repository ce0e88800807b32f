// All other code trusts BSON to be well formed, as a server's is. A file's has to be checked first.
import { BsonType, int32At, nameEnd, valueEnd } from "./bson.ts";

/** MongoDB's limits. It lets its own documents, such as an oplog's, be a little larger than a user's. */
export const MOST_DOCUMENT_BYTES = (16 << 20) + (16 << 10);
export const MOST_LEVELS_OF_NESTING = 100;

export const TOO_DEEP = `it is nested more than ${MOST_LEVELS_OF_NESTING} levels deep`;
export const TOO_LARGE = "it is larger than 16 MB";
const MALFORMED = "it is not valid BSON";

/** What is wrong with the document from `start` to `end`, if anything. */
export function checkDocument(bson: Buffer, start: number, end: number, depth = 0): string | undefined {
  if (depth > MOST_LEVELS_OF_NESTING) return TOO_DEEP;
  const last = end - 1;
  if (end - start < 5 || int32At(bson, start) !== end - start || bson[last] !== 0) return MALFORMED;
  for (let at = start + 4; at < last; ) {
    const type = bson[at] as number;
    const value = nameEnd(bson, at + 1) + 1;
    at = endOfValue(bson, type, value);
    if (at < value || at > last) return MALFORMED;
    if (type === BsonType.object || type === BsonType.array) {
      const problem = checkDocument(bson, value, at, depth + 1);
      if (problem) return problem;
    } else if (type === BsonType.javascriptWithScope) {
      const scope = endOfString(bson, value + 4);
      const problem = scope < 0 ? MALFORMED : checkDocument(bson, scope, at, depth + 1);
      if (problem) return problem;
    }
  }
  return undefined;
}

/** -1 if it has no end. */
function endOfValue(bson: Buffer, type: number, at: number): number {
  switch (type) {
    case BsonType.string:
    case BsonType.javascript:
    case BsonType.symbol:
      return endOfString(bson, at);
    case BsonType.dbPointer:
      return endOfString(bson, at) < 0 ? -1 : valueEnd(bson, type, at);
    case BsonType.bool:
      return (bson[at] as number) <= 1 ? at + 1 : -1;
    case BsonType.binData:
      return int32At(bson, at) >= 0 ? valueEnd(bson, type, at) : -1;
    default:
      return (type >= 1 && type <= BsonType.decimal) || type === BsonType.minKey || type === BsonType.maxKey
        ? valueEnd(bson, type, at)
        : -1;
  }
}

function endOfString(bson: Buffer, at: number): number {
  const length = int32At(bson, at);
  return length >= 1 && bson[at + 3 + length] === 0 ? at + 4 + length : -1;
}

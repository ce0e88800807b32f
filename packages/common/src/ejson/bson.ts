export const BsonType = {
  double: 0x01,
  string: 0x02,
  object: 0x03,
  array: 0x04,
  binData: 0x05,
  undefined: 0x06,
  objectId: 0x07,
  bool: 0x08,
  date: 0x09,
  null: 0x0a,
  regex: 0x0b,
  dbPointer: 0x0c,
  javascript: 0x0d,
  symbol: 0x0e,
  javascriptWithScope: 0x0f,
  int: 0x10,
  timestamp: 0x11,
  long: 0x12,
  decimal: 0x13,
  minKey: 0xff,
  maxKey: 0x7f,
} as const;

/** A BSON value as it is stored, without its type byte and name. */
export interface RawValue {
  type: number;
  bytes: Buffer;
}

/** `readInt32LE` without its argument checks, which cost more than the read. */
export function int32At(bytes: Buffer, at: number): number {
  return (
    (bytes[at] as number) |
    ((bytes[at + 1] as number) << 8) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 24)
  );
}

/** The position of the NUL that ends the name at `start`. Names are too short for `indexOf` to pay. */
export function nameEnd(bson: Buffer, start: number): number {
  let at = start;
  while (bson[at]) at++;
  return at;
}

/** The position after the value of `type` that begins at `start`. */
export function valueEnd(bson: Buffer, type: number, start: number): number {
  switch (type) {
    case BsonType.string:
    case BsonType.javascript:
    case BsonType.symbol:
      return start + 4 + int32At(bson, start);
    case BsonType.int:
      return start + 4;
    case BsonType.double:
    case BsonType.date:
    case BsonType.long:
    case BsonType.timestamp:
      return start + 8;
    case BsonType.object:
    case BsonType.array:
    case BsonType.javascriptWithScope:
      return start + int32At(bson, start);
    case BsonType.objectId:
      return start + 12;
    case BsonType.bool:
      return start + 1;
    case BsonType.decimal:
      return start + 16;
    case BsonType.null:
    case BsonType.undefined:
    case BsonType.minKey:
    case BsonType.maxKey:
      return start;
    case BsonType.binData:
      return start + 5 + int32At(bson, start);
    case BsonType.regex:
      return nameEnd(bson, nameEnd(bson, start) + 1) + 1;
    case BsonType.dbPointer:
      return start + 16 + int32At(bson, start);
    default:
      throw unknownType(type, start);
  }
}

export function unknownType(type: number, at: number): Error {
  return new Error(`Malformed BSON: unknown type ${type} before byte ${at}`);
}

/** The first field called `name`, as a view into `bson`. */
export function findValue(bson: Buffer, documentStart: number, name: string): RawValue | undefined {
  const wanted = Buffer.from(name);
  for (let at = documentStart + 4; bson[at] !== 0; ) {
    const type = bson[at] as number;
    const start = nameEnd(bson, at + 1) + 1;
    const end = valueEnd(bson, type, start);
    if (start - at - 2 === wanted.length && wanted.compare(bson, at + 1, start - 1) === 0) {
      return { type, bytes: bson.subarray(start, end) };
    }
    at = end;
  }
  return undefined;
}

/** The fields of a document or the items of an array, in stored order, as views into `bson`. */
export function* elements(
  bson: Buffer,
  documentStart: number,
  nameEncoding: "utf8" | "latin1" = "utf8",
): Iterable<{ name: string } & RawValue> {
  for (let at = documentStart + 4; bson[at] !== 0; ) {
    const type = bson[at] as number;
    const start = nameEnd(bson, at + 1) + 1;
    const end = valueEnd(bson, type, start);
    yield { name: bson.toString(nameEncoding, at + 1, start - 1), type, bytes: bson.subarray(start, end) };
    at = end;
  }
}

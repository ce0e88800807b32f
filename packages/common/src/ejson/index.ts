export { BsonType, elements, findValue, int32At, nameEnd, type RawValue, valueEnd } from "./bson.ts";
export { ByteWriter } from "./byte-writer.ts";
export { decimalText } from "./decimal128.ts";
export { type IdType, idTextOfKey, idTypeOfKey, keyOfIdText } from "./id-text.ts";
export { keyOfValue, writeKey } from "./key.ts";
export { escapeName, unescapeName } from "./names.ts";
export { parseValue } from "./parse-value.ts";
export { type Flaw, valueJson, writeDocumentJson } from "./write-document.ts";
export { writeIdText } from "./write-id-text.ts";

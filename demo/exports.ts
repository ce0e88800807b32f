import { readFileSync, statSync } from "node:fs";
import { parse } from "node:path";
import { parseValue } from "@mongo2yb/common/ejson";
import { messageOf } from "@mongo2yb/common/runtime";
import { BSON } from "mongodb";
import { SetupError } from "../test/servers/index.ts";

const LARGEST_FILE_MB = 400;
const STRING_OR_BRACE = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}]/g;
/** What may stand between documents, one a line or in an array. */
const SEPARATORS = /^[\s,[\]]*$/;

export interface Export {
  file: string;
  collection: string;
  documents: Buffer[];
}

/** Reads what `mongoexport` writes, with or without --pretty and --jsonArray. The collection is named after the file. */
export function readExport(file: string): Export {
  const text = readText(file);
  const documents: Buffer[] = [];
  const refuse = (at: number, cause: string): SetupError => {
    const line = text.slice(0, at + Math.max(0, text.slice(at).search(/[^\s,[\]]/))).split("\n").length;
    return new SetupError(`${file}, line ${line}: ${cause}. Give JSON files as mongoexport writes them.`);
  };
  let [depth, start, end] = [0, 0, 0];
  for (const { 0: token, index } of text.matchAll(STRING_OR_BRACE)) {
    if (token === "{" && depth++ === 0) {
      if (!SEPARATORS.test(text.slice(end, index))) throw refuse(end, "this is not a document");
      start = index;
    } else if (token === "}" && --depth === 0) {
      end = index + 1;
      try {
        documents.push(toBson(text.slice(start, end)));
      } catch (error) {
        throw refuse(start, messageOf(error));
      }
    }
  }
  if (!SEPARATORS.test(text.slice(end))) throw refuse(end, "this is not a whole document");
  return { file, collection: parse(file).name, documents };
}

/** The driver's parser rounds large numbers, so it gets only the forms of old releases that ours does not know. */
function toBson(json: string): Buffer {
  try {
    return parseValue(json).bytes;
  } catch {
    const binary = /\{\s*"\$binary"\s*:\s*("[^"]*")\s*,\s*"\$type"\s*:\s*("[^"]*")\s*\}/g;
    const date = /\{\s*"\$date"\s*:\s*(-?\d+)\s*\}/g;
    const modern = json
      .replace(binary, '{"$$binary":{"base64":$1,"subType":$2}}')
      .replace(date, '{"$$date":{"$$numberLong":"$1"}}');
    return modern === json ? Buffer.from(BSON.serialize(BSON.EJSON.parse(json, { relaxed: false }))) : toBson(modern);
  }
}

function readText(file: string): string {
  try {
    if (statSync(file).size > LARGEST_FILE_MB * 1e6)
      throw new Error(`the demo takes up to ${LARGEST_FILE_MB} MB; use mongoimport`);
    const bytes = readFileSync(file);
    // PowerShell's `>` writes UTF-16.
    const encoding =
      bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : "utf-8";
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (error) {
    throw new SetupError(
      `Cannot read ${file}: ${messageOf(error)}. Give UTF-8 or UTF-16 files written by mongoexport.`,
    );
  }
}

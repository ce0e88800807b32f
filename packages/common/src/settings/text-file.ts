import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { codeOf, messageOf, Refusal } from "../runtime/errors.ts";

const MAX_BYTES = 1024 * 1024;

const REASONS: Record<string, string> = {
  ENOENT: "does not exist",
  ENOTDIR: "does not exist",
  EISDIR: "is a directory",
  EACCES: "may not be read by this user",
};

export interface TextFile {
  readonly text: string;
  /** The file is not Unicode, so Latin-1 was assumed, as Java does. */
  readonly assumedLatin1: boolean;
}

/** Reads a small text file in whichever encoding an editor saved it. `what` names it in refusals. */
export function readTextFile(path: string, what: string): TextFile {
  const bytes = readBounded(path, what);
  if (bytes.length > MAX_BYTES) {
    throw new Refusal(`${what} ${path} is larger than 1 MB.`, "Check that this is the file you meant.");
  }
  const encoding = encodingOf(bytes);
  const text = encoding === "latin1" ? bytes.toString("latin1") : new TextDecoder(encoding).decode(bytes);
  if (text.includes("\0")) throw new Refusal(`${what} ${path} is not a text file.`, "Save it as UTF-8 text.");
  return { text, assumedLatin1: encoding === "latin1" };
}

/** Reads rather than asks for the size, since a pipe has none. */
function readBounded(path: string, what: string): Buffer {
  const buffer = Buffer.allocUnsafe(MAX_BYTES + 1);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    let length = 0;
    for (let count = -1; count !== 0 && length < buffer.length; length += count) {
      count = readSync(descriptor, buffer, length, buffer.length - length, null);
    }
    return buffer.subarray(0, length);
  } catch (error) {
    const reason = REASONS[String(codeOf(error))] ?? `cannot be read (${messageOf(error)})`;
    // A connection string given where a file belongs must not be echoed.
    if (path.includes("://")) throw new Refusal(`${what} is a URL, not a file.`, "Give URLs with --from and --to.");
    throw new Refusal(`${what} ${path} ${reason}.`, "Check the path.", { cause: error });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function encodingOf(bytes: Buffer): "utf-8" | "utf-16le" | "utf-16be" | "latin1" {
  // Without a byte-order mark, UTF-16 shows by the zero half of its first character, which is ASCII in these files.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be";
  return isUtf8(bytes) ? "utf-8" : "latin1";
}

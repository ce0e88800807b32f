import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { codeOf, messageOf, Refusal } from "../runtime/errors.ts";

const REASONS: Record<string, string> = {
  ENOENT: "does not exist",
  ENOTDIR: "does not exist",
  EISDIR: "is a directory",
  EACCES: "may not be read by this user",
};

export interface TextFile {
  readonly text: string;
  /** The numbers of the lines that are not Unicode. They were read as Latin-1, as Java does. */
  readonly latin1Lines: number[];
}

/** Reads a text file in whichever encoding an editor saved it. `what` names it in refusals. */
export function readTextFile(path: string, what: string, maxMegabytes = 1): TextFile {
  const maxBytes = maxMegabytes << 20;
  const bytes = readBounded(path, what, maxBytes);
  if (bytes.length > maxBytes) {
    throw new Refusal(`${what} ${path} is larger than ${maxMegabytes} MB.`, "Check that this is the file you meant.");
  }
  const utf16 = utf16Of(bytes);
  const file = utf16 ? { text: new TextDecoder(utf16).decode(bytes), latin1Lines: [] } : decodeByLine(bytes);
  if (file.text.includes("\0")) throw new Refusal(`${what} ${path} is not a text file.`, "Save it as UTF-8 text.");
  return file;
}

/** By line, so that one stray byte in a comment does not garble the accents of a whole UTF-8 file. */
function decodeByLine(bytes: Buffer): TextFile {
  const latin1Lines: number[] = [];
  const lines = bytes
    .toString("latin1")
    .replace(/^\xef\xbb\xbf/, "")
    .split(/\r?\n|\r/)
    .map((line, index) => {
      const lineBytes = Buffer.from(line, "latin1");
      if (isUtf8(lineBytes)) return lineBytes.toString();
      latin1Lines.push(index + 1);
      return line;
    });
  return { text: lines.join("\n"), latin1Lines };
}

/** Reads rather than asks for the size, since a pipe has none. */
function readBounded(path: string, what: string, maxBytes: number): Buffer {
  const buffer = Buffer.allocUnsafe(maxBytes + 1);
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

export function utf16Of(bytes: Buffer): "utf-16le" | "utf-16be" | undefined {
  // Without a byte-order mark, UTF-16 shows by the zero half of its first character, which is ASCII in these files.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be";
  return undefined;
}

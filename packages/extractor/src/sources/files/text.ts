import { constants, gunzipSync } from "node:zlib";
import { utf16Of } from "@mongo2yb/common/settings";
import { cutShort, damaged, type InputFile, readContent, readStored, skipBytes } from "./input-file.ts";
export function textOfHead(file: InputFile): string {
  return new TextDecoder(utf16Of(file.head)).decode(file.head);
}

/** Whether a read can begin anywhere without reading what comes before. */
export function isSeekable(file: InputFile): boolean {
  return !file.isGzip && !utf16Of(file.head);
}

/** The file's text as UTF-8, from an offset in that. */
export function readUtf8(file: InputFile, from: number): AsyncGenerator<Buffer> {
  const encoding = utf16Of(file.head);
  return encoding ? skipBytes(transcode(file, encoding), from) : readContent(file, from);
}

async function* transcode(file: InputFile, encoding: string): AsyncGenerator<Buffer> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  const decode = (chunk?: Buffer): Buffer => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw chunk ? damaged(file, "it is not valid UTF-16") : cutShort(file, "in the middle of a character");
    }
  };
  for await (const chunk of readContent(file)) yield decode(chunk);
  decode();
}

/** About how long the text is in UTF-8. */
export async function estimateTextBytes(file: InputFile): Promise<number> {
  let ratio = 1;
  for await (const chunk of file.isGzip ? readStored(file) : []) {
    ratio = gunzipSync(chunk, { finishFlush: constants.Z_SYNC_FLUSH }).length / chunk.length;
    break;
  }
  return (file.size * ratio) / (utf16Of(file.head) ? 2 : 1);
}

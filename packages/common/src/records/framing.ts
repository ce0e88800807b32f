/** Confluent's wire format puts a zero byte and a four-byte schema id before the JSON, which never starts with zero. */
export const FRAME_BYTES = 5;

const OPEN_BRACE = 0x7b;

export function frameFor(schemaId: number): Buffer {
  const frame = Buffer.alloc(FRAME_BYTES);
  frame.writeInt32BE(schemaId, 1);
  return frame;
}

/** Junk that merely starts with zero is not, so its dead letter keeps every byte. */
export function isFramed(bytes: Buffer, valueStart: number, valueEnd: number): boolean {
  return (
    valueEnd - valueStart > FRAME_BYTES && bytes[valueStart] === 0 && bytes[valueStart + FRAME_BYTES] === OPEN_BRACE
  );
}

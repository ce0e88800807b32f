import type { OnReadOpts } from "node:net";

const SIZE_BYTES = 4;
/** Above any answer that we ask for, and below what the first bytes of TLS or HTTP would mean. */
const LARGEST_FRAME = 300 << 20;

/**
 * Has a socket read each answer straight into a buffer of its size. By default it arrives in pieces of 64 KB, each
 * allocated anew and then copied together.
 */
export function frameReader(onFrame: (frame: Buffer) => void, onNonsense: () => void): OnReadOpts {
  const size = Buffer.alloc(SIZE_BYTES);
  let frame = size;
  let filled = 0;
  return {
    buffer: () => frame.subarray(filled),
    callback: (bytes) => {
      filled += bytes;
      if (filled < frame.length) return true;
      const whole = frame;
      frame = size;
      filled = 0;
      if (whole !== size) onFrame(whole);
      else if (size.readInt32BE() <= 0 || size.readInt32BE() > LARGEST_FRAME) onNonsense();
      else {
        frame = Buffer.allocUnsafe(SIZE_BYTES + size.readInt32BE());
        filled = size.copy(frame);
      }
      return true;
    },
  };
}

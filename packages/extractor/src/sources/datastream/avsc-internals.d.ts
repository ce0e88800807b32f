// What we use of the pinned avsc that it does not publish types for.
declare module "avsc/lib/utils.js" {
  class Tap {
    constructor(buf: Buffer, pos: number);
    buf: Buffer;
    pos: number;
    readLong(): number;
  }
  const utils: { Tap: typeof Tap };
  export default utils;
}

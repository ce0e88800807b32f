export const NULL_LENGTH = -1;

/** A run of rows: each an int16 cell count, then for each cell an int32 length and the bytes. */
export interface FramedRows {
  /** Reaches at least four bytes past the last row. */
  view: DataView;
  start: number;
  rows: number;
  /** For each column, how many bytes of a cell come before its text. */
  prefixes: Uint8Array;
}

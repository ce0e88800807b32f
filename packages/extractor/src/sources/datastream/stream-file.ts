export interface StreamFile {
  path: string;
  /** Its path from the stream's folder. */
  name: string;
  size: number;
  modifiedAt: number;
  /** When it last changed in this file system, which unlike `modifiedAt` no copy can date back. */
  arrivedAt: number;
}

export function byArrival(
  a: Pick<StreamFile, "arrivedAt" | "name">,
  b: Pick<StreamFile, "arrivedAt" | "name">,
): number {
  return a.arrivedAt - b.arrivedAt || Number(a.name > b.name) - Number(a.name < b.name);
}

/** Differs for each file, and once the file was written to. */
export function stateOf({ name, size, modifiedAt }: StreamFile): string {
  return `${size} ${modifiedAt} ${name}`;
}

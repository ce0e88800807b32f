export type Role = "mongo" | "kafka" | "target";

export interface Provided {
  address: string;
  /** What the server is and where it came from, for people. */
  kind: string;
  stop(): Promise<void>;
}

/** One way of getting each of the three servers. */
export type Source = Record<Role, () => Promise<Provided>>;

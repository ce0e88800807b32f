import type { ClusterNode } from "./engine.ts";
import type { Host } from "./session.ts";

/** How long a host that failed is tried only after all others. */
const AVOID_MS = 30_000;

function nameOf({ host, port }: Host): string {
  return `${host}:${port}`;
}

function distinct(hosts: Host[]): Host[] {
  return [...new Map(hosts.map(({ host, port }) => [nameOf({ host, port }), { host, port }])).values()];
}

/** Decides which host each new connection goes to. */
export class Hosts {
  /** Best first. The given hosts always come last as a fallback, since a cluster may name addresses we cannot reach. */
  private tiers: Host[][];
  private readonly failedAt = new Map<string, number>();
  private turn: number;

  constructor(
    private readonly given: Host[],
    private readonly balance: boolean,
  ) {
    this.tiers = [given];
    // So that processes and threads do not all begin at the same host.
    this.turn = Math.floor(Math.random() * 1000);
  }

  isGiven(host: Host): boolean {
    return this.given.some((given) => nameOf(given) === nameOf(host));
  }

  /** `topologyKeys` are `cloud.region.zone[:priority]`, where a zone may be `*` and 1 is the best priority. */
  learn(nodes: ClusterNode[], topologyKeys: string[]): void {
    if (nodes.length === 0) return;
    const priorityOf = ({ placement }: ClusterNode): number =>
      Math.min(
        ...topologyKeys.map((key) => {
          const [place = "", priority = "1"] = key.split(":");
          const matches = place.endsWith(".*") ? placement.startsWith(place.slice(0, -1)) : placement === place;
          return matches ? Number(priority) : Number.POSITIVE_INFINITY;
        }),
      );
    const priorities = [...new Set(nodes.map(priorityOf))].sort((a, b) => a - b);
    this.tiers = [...priorities.map((priority) => nodes.filter((node) => priorityOf(node) === priority)), this.given];
  }

  all(): Host[] {
    return distinct(this.tiers.flat());
  }

  /** Every host, in the order in which to try them now. */
  candidates(): Host[] {
    const turn = this.balance ? this.turn++ : 0;
    const ordered = this.tiers.flatMap((tier) => tier.map((_, index) => tier[(index + turn) % tier.length] as Host));
    const avoidedSince = (host: Host): number => {
      const failedAt = this.failedAt.get(nameOf(host)) ?? 0;
      return Date.now() - failedAt < AVOID_MS ? failedAt : 0;
    };
    return distinct(ordered).sort((a, b) => avoidedSince(a) - avoidedSince(b));
  }

  failed(host: Host): void {
    this.failedAt.set(nameOf(host), Date.now());
  }
}

import assigner from "kafkajs/src/consumer/assignerProtocol.js";
import { type GroupSpec, partitionsOf, type Share, shareOf, type WorkGroup } from "../records/index.ts";
import { Backoff, messageOf, pause, type RunContext, reached, together, withDeadline } from "../runtime/index.ts";
import type { BrokerLink } from "./broker-link.ts";
import { byTopic, type Cluster } from "./cluster.ts";
import { typeOf } from "./errors.ts";
import { KafkaSource } from "./source.ts";

const LONGEST_SESSION_MS = 300_000;
const REBALANCE_TIMEOUT_MS = 20_000;
const HEARTBEAT_MS = 500;
const LEAVE_TIMEOUT_MS = 2000;
const REJOIN = new Set<unknown>(["REBALANCE_IN_PROGRESS", "ILLEGAL_GENERATION", "UNKNOWN_MEMBER_ID"]);

/**
 * Membership of a Kafka consumer group. The group only spreads the work: what keeps a member that has lost its
 * share from doing harm is the fence in the target.
 */
export class KafkaGroup implements WorkGroup {
  readonly source: KafkaSource;
  private readonly subject: string;
  private coordinator: BrokerLink | undefined;
  private memberId = "";
  private generation = -1;

  constructor(
    private readonly cluster: Cluster,
    private readonly spec: GroupSpec,
    private sessionMs: number,
  ) {
    this.source = new KafkaSource(cluster);
    this.subject = `group ${spec.id}`;
  }

  async run(context: RunContext, work: (share: Share, context: RunContext) => Promise<void>): Promise<void> {
    // Stopping must not wait for a join, which can take as long as a dead member's session.
    const abandonJoin = (): void => {
      if (this.generation < 0) this.coordinator?.close();
    };
    context.signal.addEventListener("abort", abandonJoin);
    try {
      while (!context.signal.aborted) {
        const share = await this.cluster.persist(context, this.subject, () => this.join());
        if (!share) continue;
        context.log("debug", `Joined ${this.subject} as ${share.index + 1} of ${share.count}`);
        await together(context, [(scope) => work(share, scope), (scope) => this.beat(scope).finally(scope.stop)]);
        await this.commitOffsets(context);
      }
    } finally {
      context.signal.removeEventListener("abort", abandonJoin);
      await this.leave(context);
    }
  }

  /** Undefined if the group changed meanwhile, and the join must be made again. */
  private async join(): Promise<Share | undefined> {
    this.generation = -1;
    this.source.toCommit.clear();
    const link = await this.cluster.coordinatorOf(this.spec.id, this.subject);
    this.coordinator = link;
    const topics = this.spec.topics().map(({ topic }) => topic);
    const metadata = assigner.MemberMetadata.encode({ version: 0, topics, userData: Buffer.alloc(0) });
    const timeouts = { sessionTimeout: this.sessionMs, rebalanceTimeout: REBALANCE_TIMEOUT_MS };
    const groupProtocols = [{ name: this.spec.purpose, metadata }];
    try {
      const { generationId, leaderId, memberId, members } = await link.call(
        (broker) => broker.joinGroup({ ...this.member(), ...timeouts, groupProtocols }),
        REBALANCE_TIMEOUT_MS,
      );
      this.memberId = memberId;
      const groupAssignment = leaderId === memberId ? this.assign(members.map((member) => member.memberId)) : [];
      const synced = await link.call((broker) => broker.syncGroup({ ...this.member(), generationId, groupAssignment }));
      this.generation = generationId;
      return JSON.parse(String(assigner.MemberAssignment.decode(synced.memberAssignment)?.userData));
    } catch (error) {
      const type = typeOf(error);
      if (type === "UNKNOWN_MEMBER_ID") this.memberId = "";
      if (type === "INVALID_SESSION_TIMEOUT" && this.sessionMs < LONGEST_SESSION_MS) this.sessionMs *= 2;
      else if (!REJOIN.has(type)) throw error;
      return undefined;
    }
  }

  /** Members go by their share, so that collections added later need no rebalance. The partitions are for tools. */
  private assign(memberIds: string[]): { memberId: string; memberAssignment: Buffer }[] {
    const partitions = partitionsOf(this.spec.topics());
    return memberIds.sort().map((memberId, index) => {
      const share: Share = { index, count: memberIds.length };
      const topics = byTopic(shareOf(partitions, share));
      const assignment = Object.fromEntries(topics.map((t) => [t.topic, t.partitions.map((p) => p.partition)]));
      const userData = Buffer.from(JSON.stringify(share));
      return { memberId, memberAssignment: assigner.MemberAssignment.encode({ version: 0, assignment, userData }) };
    });
  }

  /** Returns when the group has changed. While the coordinator is away, the work goes on. */
  private async beat(context: RunContext): Promise<void> {
    const backoff = new Backoff(context);
    for (let current = true; current; ) {
      await pause(HEARTBEAT_MS, context.signal);
      if (context.signal.aborted) return;
      try {
        current = await this.cluster.attempt(this.subject, () => this.heartbeat());
        backoff.reset();
        if (current) await this.commitOffsets(context);
      } catch (error) {
        this.coordinator = undefined;
        await backoff.after(error);
      }
    }
  }

  private async heartbeat(): Promise<boolean> {
    this.coordinator ??= await this.cluster.coordinatorOf(this.spec.id, this.subject);
    try {
      await this.coordinator.call((broker) => broker.heartbeat(this.member()));
      return true;
    } catch (error) {
      if (REJOIN.has(typeOf(error))) return false;
      throw error;
    }
  }

  /** These offsets are for lag tools; the checkpoints are in the target. So a failure can wait for the next beat. */
  private async commitOffsets(context: RunContext): Promise<void> {
    const { toCommit } = this.source;
    const pending = [...toCommit];
    if (pending.length === 0 || !this.coordinator) return;
    const topics = byTopic(pending.map(([, position]) => position));
    try {
      await this.coordinator.call((broker) => broker.offsetCommit({ ...this.member(), topics }));
      for (const [name, position] of pending) if (toCommit.get(name) === position) toCommit.delete(name);
      reached("offsetsCommitted");
    } catch (error) {
      context.log("debug", `Could not commit the offsets of ${this.subject}: ${messageOf(error)}`);
    }
  }

  private async leave(context: RunContext): Promise<void> {
    if (!this.coordinator || this.generation < 0) return;
    const left = this.coordinator.call((broker) => broker.leaveGroup(this.member()));
    await withDeadline(left, LEAVE_TIMEOUT_MS, () => new Error("no answer")).catch((error: unknown) =>
      context.log("debug", `Could not leave ${this.subject}: ${messageOf(error)}`),
    );
  }

  private member(): { groupId: string; memberId: string; groupGenerationId: number } {
    return { groupId: this.spec.id, memberId: this.memberId, groupGenerationId: this.generation };
  }
}

import { LOWEST_VERSION, laterOf, type Version, versionPlus } from "../../records/header.ts";
import type { RunContext } from "../../runtime/context.ts";
import { Notifier } from "../../runtime/waiting.ts";
import { Disconnected } from "../errors.ts";
import type { Cells, CopyBoth, Session } from "../session.ts";
import { decodeMessage, positionAt, type Relation, type Tuple } from "./pgoutput.ts";
import { currentPosition, lsnOf } from "./positions.ts";
import type { Slot } from "./slot.ts";

/** The socket is not read while this much waits to be taken. */
const MOST_CHANGES = 10_000;
const MOST_BYTES = 8 << 20;
const REPORT_EVERY_MS = 250;
const SILENT_MS = 60_000;
/** YugabyteDB does not tell how far it has looked. After this long without a change, it is taken to have sent all. */
const QUIET_MS = 5000;
const KEEPALIVE = 0x6b;
const DATA_HEADER_BYTES = 25;
const YEAR_2000_MS = Date.UTC(2000, 0);

export interface RowChange {
  kind: "insert" | "update" | "delete" | "truncate";
  relation: Relation;
  /** Later than every position from before its commit, and no later than any from after it. */
  version: Version;
  before?: Tuple | undefined;
  after?: Tuple | undefined;
}

/** A large transaction comes in several. All of it has committed by then. */
export interface ChangeBatch {
  changes: RowChange[];
  /** A read reflects the changes if it sees these transactions. */
  xids: number[];
  /** Every commit up to here is in this batch or an earlier one, so this may be confirmed. */
  position: Version;
  /** The same, or on YugabyteDB a guess that is good enough to wait by. */
  caughtUpTo: Version;
}

/** The values of these columns before and after a change. Undefined if it does not tell them all. */
export function valuesOf({ kind, relation, before, after }: RowChange, columns: string[]): Cells[] | undefined {
  const places = columns.map((name) => relation.columns.indexOf(name));
  const isTold = kind === "insert" || columns.every((name) => relation.identity.has(name));
  if (kind === "truncate" || !isTold || places.includes(-1)) return undefined;
  const old = before && places.map((place) => before.cell(place));
  const now =
    after &&
    places.map((place, index) => {
      const cell = after.cell(place);
      return cell === undefined ? old?.[index] : cell;
    });
  const rows = [old, now].filter((row) => row !== undefined);
  return rows.some((row) => row.includes(undefined)) ? undefined : (rows as Cells[]);
}

/** One connection to a slot. After any error, open another. */
export class ReplicationStream {
  private readonly arrived = new Notifier();
  private readonly relations = new Map<number, Relation>();
  private readonly link: CopyBoth;
  private readonly timer: NodeJS.Timeout;
  private changes: RowChange[] = [];
  private xids: number[] = [];
  private bytes = 0;
  private transaction: { xid: number; version: Version } | undefined;
  private confirmed = LOWEST_VERSION;
  private failure: unknown;
  private heard = { at: performance.now(), bytes: 0 };
  private quiet: { since: number; position: Version } | undefined;
  private quietUpTo = LOWEST_VERSION;

  private constructor(
    private readonly slot: Slot,
    private readonly session: Session,
    private position: Version,
  ) {
    const options = `proto_version '1', publication_names '${slot.name}'`;
    this.link = session.replicate(
      `START_REPLICATION SLOT ${slot.name} LOGICAL ${lsnOf(position)} (${options})`,
      (bytes) => this.receive(bytes),
    );
    this.link.ended.then(
      () => this.fail(this.lostLink("ended")),
      (error: unknown) => this.fail(error),
    );
    this.timer = setInterval(() => this.keepAlive(), REPORT_EVERY_MS);
  }

  /** It has the transactions that commit after `from`. */
  static async open(slot: Slot, from: Version): Promise<ReplicationStream> {
    return new ReplicationStream(slot, await slot.pool.connectToReplicate(), from);
  }

  /** Waits a moment if there are no changes. */
  async next(context: RunContext): Promise<ChangeBatch> {
    if (this.changes.length === 0 && !this.failure) await this.arrived.wait(context.signal, REPORT_EVERY_MS);
    if (this.failure) throw this.failure;
    if (this.slot.pool.engine.kind === "yugabytedb") await this.noteQuiet(context);
    const { changes, xids, position, quietUpTo } = this;
    [this.changes, this.xids, this.bytes] = [[], [], 0];
    this.link.socket.resume();
    return { changes, xids, position, caughtUpTo: laterOf(quietUpTo, position) };
  }

  /** The server never sends what is up to here again. */
  confirm(position: Version): void {
    if (position <= this.confirmed) return;
    this.confirmed = position;
    this.report(false);
  }

  close(): void {
    clearInterval(this.timer);
    this.link.socket.end();
    this.link.socket.destroySoon();
  }

  private receive(bytes: Buffer): void {
    if (bytes[0] === KEEPALIVE) {
      if (!this.transaction && this.slot.pool.engine.kind === "postgresql") this.advance(positionAt(bytes, 1));
      return;
    }
    const message = decodeMessage(bytes.subarray(DATA_HEADER_BYTES));
    if (!message) return;
    if (message.type === "begin") this.transaction = { xid: message.xid, version: versionPlus(message.commitAt, 1) };
    else if (message.type === "relation") this.relations.set(message.relation.oid, message.relation);
    else if (message.type === "truncate") for (const oid of message.oids) this.add("truncate", oid);
    else if (message.type !== "commit") this.add(message.type, message.oid, message.before, message.after);
    else {
      this.transaction = undefined;
      this.advance(message.endsAt);
    }
    this.bytes += bytes.length;
    if (this.changes.length >= MOST_CHANGES || this.bytes >= MOST_BYTES) this.link.socket.pause();
  }

  private add(kind: RowChange["kind"], oid: number, before?: Tuple, after?: Tuple): void {
    const { xid, version } = this.transaction as { xid: number; version: Version };
    if (this.xids.at(-1) !== xid) this.xids.push(xid);
    this.changes.push({ kind, relation: this.relations.get(oid) as Relation, version, before, after });
    this.quiet = undefined;
    this.arrived.notify();
  }

  private advance(position: Version): void {
    if (position > this.position) this.position = position;
  }

  private async noteQuiet(context: RunContext): Promise<void> {
    if (this.quiet && performance.now() - this.quiet.since < QUIET_MS) return;
    this.quietUpTo = this.quiet?.position ?? this.quietUpTo;
    if (this.changes.length > 0) return;
    this.quiet = {
      position: (await currentPosition(this.slot.pool, context)) ?? LOWEST_VERSION,
      since: performance.now(),
    };
  }

  /** The server drops a reader that is silent. Its answers tell how far it has looked, and that the link is alive. */
  private keepAlive(): void {
    const { socket } = this.link;
    if (socket.bytesRead !== this.heard.bytes || socket.isPaused())
      this.heard = { at: performance.now(), bytes: socket.bytesRead };
    if (performance.now() - this.heard.at > SILENT_MS) this.fail(this.lostLink("has fallen silent"));
    else this.report(!socket.isPaused());
  }

  private report(asksForAnswer: boolean): void {
    if (this.failure) return;
    const update = Buffer.alloc(34);
    update.write(`72${this.confirmed.repeat(3)}`, "hex");
    update.writeBigInt64BE(BigInt(Date.now() - YEAR_2000_MS) * 1000n, 25);
    update[33] = Number(asksForAnswer);
    this.link.send(update);
  }

  private lostLink(how: string): Disconnected {
    return new Disconnected(
      `The replication stream from ${this.session.server.name} ${how}`,
      "Nothing is lost. Run the same command again once the database is healthy.",
    );
  }

  private fail(error: unknown): void {
    this.failure ??= error;
    this.arrived.notify();
  }
}

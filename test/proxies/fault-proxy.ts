import { type Link, type RunningProxy, startProxy } from "./link.ts";
import {
  copyFailMessage,
  errorMessage,
  extendedQueryMessages,
  type MessageKind,
  queryMessage,
  typeOf,
} from "./postgres-messages.ts";
import { type ClientMessage, type Interceptor, relayPostgres } from "./postgres-relay.ts";

export interface Failure {
  /** A SQLSTATE. */
  fail: string;
  message?: string;
}

/**
 * - `pass`, or nothing: forwards the message.
 * - `cut`: cuts the link instead.
 * - `lose-answer`: forwards it, lets the server finish the statement, and cuts the link in place of the answer.
 * - `silence`: nothing more passes on this link, and neither side learns of it.
 * - a `Failure`: the statement fails on the server. For a message with `sql`, CopyData or CopyDone.
 */
export type Verdict = "pass" | "cut" | "lose-answer" | "silence" | Failure | undefined;

export type Connection = Pick<Link, "id" | "cut" | "silence">;

/** To hold a message, and all behind it on its connection, return a promise; see `createHold`. */
export type FaultHook = (message: ClientMessage, connection: Connection) => Verdict | Promise<Verdict>;

export interface FaultProxy extends RunningProxy {
  /** May be replaced at any time. */
  hook: FaultHook | undefined;
  /** How often a client has waited for the server, logins aside. May be reset. */
  roundTrips: number;
}

const AWAITS_ANSWER: MessageKind[] = ["Query", "Sync", "CopyDone", "CopyFail"];
/** ReadyForQuery and CopyInResponse. */
const ENDS_ANSWER = ["Z", "G"];

export function injectFaults(link: Link, proxy: Pick<FaultProxy, "hook" | "roundTrips">): Interceptor {
  let losingAnswer = false;
  let copyError: Buffer | undefined;

  function provoke({ fail, message = "injected fault" }: Failure, { kind, sql = "" }: ClientMessage): Buffer {
    if (kind === "CopyData" || kind === "CopyDone") {
      // The server aborts the COPY, but always with 57014, so its error is exchanged on the way back.
      copyError = errorMessage(fail, message);
      return copyFailMessage(message);
    }
    const raise = `DO $fault$ BEGIN RAISE USING ERRCODE = '${fail}', MESSAGE = $text$${message}$text$; END $fault$`;
    if (kind === "Bind") return extendedQueryMessages(raise);
    if (kind !== "Query") throw new Error(`A ${kind} message cannot be made to fail.`);
    // A COMMIT ends its transaction even when it fails.
    return queryMessage(/^\s*commit\b/i.test(sql) ? `ROLLBACK; ${raise}` : raise);
  }

  return {
    async fromClient(message) {
      if (AWAITS_ANSWER.includes(message.kind)) proxy.roundTrips++;
      const verdict = await proxy.hook?.(message, link);
      if (typeof verdict === "object") return provoke(verdict, message);
      if (verdict === "cut") link.cut();
      if (verdict === "silence") link.silence();
      if (verdict === "lose-answer") losingAnswer = true;
      return message.bytes;
    },
    fromServer(message) {
      const type = typeOf(message);
      if (losingAnswer) {
        if (ENDS_ANSWER.includes(type)) link.cut();
        return undefined;
      }
      if (type === "Z") copyError = undefined;
      return type === "E" && copyError ? copyError : message;
    },
  };
}

/** A proxy before PostgreSQL or YugabyteDB that asks `hook` what to do with each message from a client. */
export async function startFaultProxy(upstreamUrl: string, hook?: FaultHook): Promise<FaultProxy> {
  const state = { hook, roundTrips: 0 };
  return Object.assign(state, await startProxy(upstreamUrl, (link) => relayPostgres(link, injectFaults(link, state))));
}

export interface Hold {
  /** Return this from a hook to hold its message. */
  wait(): Promise<Verdict>;
  /** Resolves when a message is first held. */
  reached: Promise<void>;
  release(verdict?: Verdict): void;
}

export function createHold(): Hold {
  let arrive = () => {};
  let release: Hold["release"] = () => {};
  const reached = new Promise<void>((resolve) => {
    arrive = resolve;
  });
  const released = new Promise<Verdict>((resolve) => {
    release = resolve;
  });
  function wait(): Promise<Verdict> {
    arrive();
    return released;
  }
  return { wait, reached, release };
}

import { BSON, type Document } from "mongodb";
import { onFrames, type RunningProxy, startProxy } from "./link.ts";

/** They see every command but those by which the driver watches the server. */
export interface MongoHooks {
  /** Returns an answer to send in the server's place, or nothing to pass the command on. */
  answer?(command: Document): Document | undefined;
  /** May change the server's answer to `hello` or `listCollections`. */
  amend?(answer: Document, command: Document): void;
  /** If true, the server carries the command out, and the link is cut in place of its answer. */
  losesAnswer?(command: Document): boolean;
}

const OP_MSG = 2013;
/** A header, flags, and the kind of the first section. */
const BODY = 21;

const lengthOf = (frame: Buffer): number => frame.readInt32LE();

function bodyOf(message: Buffer): Document {
  return BSON.deserialize(message.subarray(BODY), { allowObjectSmallerThanBufferSize: true, promoteLongs: false });
}

function messageOf(responseTo: number, body: Document): Buffer {
  const message = Buffer.concat([Buffer.alloc(BODY), BSON.serialize(body)]);
  message.writeInt32LE(message.length, 0);
  message.writeInt32LE(responseTo, 8);
  message.writeInt32LE(OP_MSG, 12);
  return message;
}

/** Makes one MongoDB server pass for another service or release. `uri` must ask for a direct connection. */
export async function startMongoProxy(
  uri: string,
  hooks: MongoHooks,
): Promise<RunningProxy & { commands: Document[] }> {
  const commands: Document[] = [];
  const proxy = await startProxy(uri, (link) => {
    const toAmend = new Map<number, Document>();
    let toLose: number | undefined;
    onFrames(link, "client", lengthOf, (message) => {
      const id = message.readInt32LE(4);
      const command = message.readInt32LE(12) === OP_MSG ? bodyOf(message) : undefined;
      const isSeen = command !== undefined && !command.topologyVersion;
      if (isSeen) commands.push(command);
      if (isSeen && (command.hello || command.listCollections)) toAmend.set(id, command);
      if (isSeen && hooks.losesAnswer?.(command)) toLose = id;
      const answer = isSeen && hooks.answer?.(command);
      void (answer ? link.send(link.client, messageOf(id, answer)) : link.send(link.server, message));
    });
    onFrames(link, "server", lengthOf, (message) => {
      if (message.readInt32LE(8) === toLose) return link.cut();
      const command = toAmend.get(message.readInt32LE(8));
      const answer = command && bodyOf(message);
      if (answer) hooks.amend?.(answer, command);
      void link.send(link.client, answer ? messageOf(message.readInt32LE(8), answer) : message);
    });
  });
  return { ...proxy, commands };
}

// The process that runs a JavaScript transform. Its one argument is the user's file.
import { writeSync } from "node:fs";
import { Socket } from "node:net";
import { Worker } from "node:worker_threads";
import * as bson from "bson";
import { describeError, loadFunction, type UserFunction } from "./load-function.ts";
import { LIFELINE_FD, LineSplitter, REPLY_FD, REQUEST_FD, Reply } from "./protocol.ts";
import { readDocument } from "./read-document.ts";
import { isPlainObject, writeDocument, writeId } from "./write-document.ts";

const file = process.argv[2] as string;

/** A thread of its own notices that the loader is gone even while the user's function spins. */
function dieWithParent(): void {
  const watch = `new (require("node:net").Socket)({ fd: ${LIFELINE_FD} })
    .on("error", () => {}).on("close", () => process.kill(process.pid, "SIGKILL")).resume()`;
  new Worker(watch, { eval: true, execArgv: [] }).unref();
}

/** Unbuffered, so that after a hang or a crash the loader knows exactly which document was in hand. */
function reply(line: string): void {
  const bytes = Buffer.from(`${line}\n`);
  for (let written = 0; written < bytes.length; ) written += writeSync(REPLY_FD, bytes, written);
}

function failed(reason: string): string {
  return Reply.failed + JSON.stringify(reason.slice(0, 1000));
}

async function answer(transform: UserFunction, request: string): Promise<string> {
  const tab = request.indexOf("\t");
  const namespace = JSON.parse(request.slice(0, tab)) as string;
  const { document, shape } = readDocument(request.slice(tab + 1));
  const id = writeId(document, shape);
  const result = await transform(document, { namespace, bson });
  if (result === null) return Reply.dropped;
  if (result === undefined) return failed("the transform returned nothing: return the document, or null to drop it");
  if (!isPlainObject(result)) return failed("the transform must return a plain object, or null to drop the document");
  if (writeId(result, shape) !== id) return failed("the transform changed or removed _id, which it must keep");
  return Reply.changed + writeDocument(result, shape);
}

async function serve(transform: UserFunction): Promise<void> {
  reply(Reply.ready);
  const splitter = new LineSplitter();
  for await (const chunk of new Socket({ fd: REQUEST_FD })) {
    for (const request of splitter.lines(chunk as Buffer)) {
      reply(await answer(transform, request.toString()).catch((error: unknown) => failed(describeError(error, file))));
    }
  }
}

dieWithParent();
// Ctrl-C reaches the whole process group, and the loader still needs us to finish the batch in hand.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
await loadFunction(file).then(serve, (error: unknown) => reply(failed(describeError(error, file))));
process.exit(0);

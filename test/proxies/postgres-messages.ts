// The PostgreSQL wire protocol, as far as the proxies need it. A message is a type byte, a length that counts
// itself, and a body; a client's opening messages have no type byte.

const BODY = 5;
const ENCRYPTION_REQUESTS = [80877103, 80877104];

const CLIENT_KINDS = {
  Q: "Query",
  P: "Parse",
  B: "Bind",
  D: "Describe",
  E: "Execute",
  C: "Close",
  H: "Flush",
  S: "Sync",
  d: "CopyData",
  c: "CopyDone",
  f: "CopyFail",
  p: "Password",
  X: "Terminate",
} as const;

export type MessageKind = (typeof CLIENT_KINDS)[keyof typeof CLIENT_KINDS] | "Startup" | "Other";

export const typeOf = (message: Buffer) => message.toString("latin1", 0, 1);

export function kindOf(message: Buffer): MessageKind {
  // An opening message is short, so its length starts with a zero where others have their type.
  if (message[0] === 0) return "Startup";
  return CLIENT_KINDS[typeOf(message) as keyof typeof CLIENT_KINDS] ?? "Other";
}

export function asksForEncryption(message: Buffer): boolean {
  return kindOf(message) === "Startup" && ENCRYPTION_REQUESTS.includes(message.readInt32BE(4));
}

/** Returns a function that takes a stream's chunks and gives the messages that each completes. */
export function messageSplitter(): (chunk: Buffer) => Buffer[] {
  let chunks: Buffer[] = [];
  let buffered = 0;
  let needed = BODY;
  return (chunk) => {
    chunks.push(chunk);
    buffered += chunk.length;
    // Joining only once a message is whole keeps a COPY of many megabytes linear.
    if (buffered < needed) return [];
    let rest = Buffer.concat(chunks);
    const messages: Buffer[] = [];
    for (;;) {
      if (rest.length < BODY) needed = BODY;
      else needed = Math.max(BODY, rest[0] === 0 ? rest.readUInt32BE(0) : 1 + rest.readUInt32BE(1));
      if (rest.length < needed) break;
      messages.push(rest.subarray(0, needed));
      rest = rest.subarray(needed);
    }
    chunks = [rest];
    buffered = rest.length;
    return messages;
  };
}

/** Strings are written with their terminator, buffers as they are. */
function encode(type: string, ...fields: (string | Buffer)[]): Buffer {
  const body = fields.map((field) => (typeof field === "string" ? Buffer.from(`${field}\0`) : field));
  const message = Buffer.concat([Buffer.alloc(BODY, type), ...body]);
  message.writeUInt32BE(message.length - 1, 1);
  return message;
}

function readString(message: Buffer, start: number): [text: string, next: number] {
  const end = message.indexOf(0, start);
  return [message.toString("utf8", start, end), end + 1];
}

export const readQuery = (message: Buffer) => readString(message, BODY)[0];

export function readParse(message: Buffer): { name: string; sql: string; parameterTypes: Buffer } {
  const [name, afterName] = readString(message, BODY);
  const [sql, afterSql] = readString(message, afterName);
  return { name, sql, parameterTypes: message.subarray(afterSql) };
}

/** The name of the prepared statement that a Bind is for. */
export function readBind(message: Buffer): string {
  const [, afterPortal] = readString(message, BODY);
  return readString(message, afterPortal)[0];
}

export const queryMessage = (sql: string) => encode("Q", sql);

export const copyFailMessage = (reason: string) => encode("f", reason);

export const parseMessage = (name: string, sql: string, parameterTypes: Buffer) =>
  encode("P", name, sql, parameterTypes);

/** Parse, Bind and Execute for a statement without parameters. */
export function extendedQueryMessages(sql: string): Buffer {
  const zeros = Buffer.alloc;
  return Buffer.concat([parseMessage("", sql, zeros(2)), encode("B", "", "", zeros(6)), encode("E", "", zeros(4))]);
}

export function errorMessage(sqlState: string, text: string): Buffer {
  return encode("E", "SERROR", "VERROR", `C${sqlState}`, `M${text}`, "");
}

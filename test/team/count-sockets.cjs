// Preloaded into the command's threads: logs each new peak of the connections that a thread has open to a port.
const { writeSync } = require("node:fs");
const { Socket } = require("node:net");
const { threadId } = require("node:worker_threads");

const open = new Map();
const peaks = new Map();
const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  this.once("connect", () => {
    const port = this.remotePort;
    open.set(port, (open.get(port) ?? 0) + 1);
    this.once("close", () => open.set(port, open.get(port) - 1));
    if (open.get(port) <= (peaks.get(port) ?? 0)) return;
    peaks.set(port, open.get(port));
    writeSync(2, `${JSON.stringify({ msg: `one more socket to ${port} from thread ${threadId}` })}\n`);
  });
  return connect.apply(this, args);
};

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { StatusResult } from "@mongo2yb/common/api";
import { codeOf, Refusal } from "@mongo2yb/common/runtime";
import { History } from "./history.ts";
import { type Live, lagOf } from "./live.ts";

/** Another site can make its own name mean 127.0.0.1, and only the name tells. A tunnel may have any port. */
const LOOPBACK_HOST = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d{1,5})?$/i;
/** A longer silence is left as a gap in the charts. */
const GAP_MS = 5000;

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

const PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>mongo2yb</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="status.css">
<script type="module" src="status.js"></script>
</head>
<body><noscript>This page needs JavaScript. <a href="status.json">status.json</a> has the same.</noscript><div id="page"></div></body>
</html>
`;

export interface StatusPage {
  url: string;
  show(status: StatusResult): void;
  /** The page keeps the last status, and says this beside it. */
  showFault(message: string): void;
  close(): void;
}

export async function serveStatusPage(port: number, first: StatusResult): Promise<StatusPage> {
  const history = new History();
  let latest = { status: first, at: performance.now(), fault: null as string | null };
  const live = (): Live => ({
    status: latest.status,
    ageMs: Math.round(performance.now() - latest.at),
    fault: latest.fault,
    history: history.samples,
  });
  const [script, style] = ["js", "css"].map((kind) =>
    readFileSync(new URL(`./web/status.${kind}`, import.meta.url), "utf8"),
  ) as [string, string];
  const routes = new Map<string, [type: string, body: () => string]>([
    ["/", ["text/html", () => PAGE]],
    ["/status.js", ["text/javascript", () => script]],
    ["/status.css", ["text/css", () => style]],
    ["/status.json", ["application/json", () => JSON.stringify(latest.status)]],
    ["/live.json", ["application/json", () => JSON.stringify(live())]],
  ]);

  const server = createServer(({ headers, method, url = "" }, response) => {
    const answer = (code: number, body: string, type = "text/plain"): unknown =>
      response.writeHead(code, { ...HEADERS, allow: "GET, HEAD", "content-type": `${type}; charset=utf-8` }).end(body);
    const [type, body] = routes.get(url.split("?")[0] as string) ?? [];
    if (!LOOPBACK_HOST.test(headers.host ?? "")) answer(403, "Open this page as 127.0.0.1 or localhost.\n");
    else if (method !== "GET" && method !== "HEAD") answer(405, "This page is read-only.\n");
    else if (body) answer(200, body(), type);
    else answer(404, "There is no such page.\n");
  });
  await once(server.listen(port, "127.0.0.1"), "listening").catch((error: unknown) => {
    const cause = codeOf(error) === "EADDRINUSE" ? "another program listens there" : codeOf(error);
    throw new Refusal(
      `Cannot serve the status page on 127.0.0.1:${port} (${cause}).`,
      "Give --web another port, or 0 for any that is free.",
    );
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    show(status) {
      const at = Date.now() / 1000;
      if (performance.now() - latest.at > GAP_MS) history.add({ at: at - 1, rate: null, lag: null });
      history.add({ at, rate: status.rate, lag: lagOf(status, Date.now()) });
      latest = { status, at: performance.now(), fault: null };
    },
    showFault(message) {
      latest.fault = message;
    },
    close: () => server.close().closeAllConnections(),
  };
}

// The page's entry point. It asks the server each second, and draws what it hears.

import { render } from "preact";
import type { Live } from "../live.ts";
import { Page } from "./page.tsx";

const ASK_EVERY_MS = 1000;
const PATIENCE_MS = 4000;

let heard: { live: Live; at: number } | undefined;

async function ask(): Promise<void> {
  const live = await fetch("live.json", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => (response.ok ? (response.json() as Promise<Live>) : undefined))
    .catch(() => undefined);
  if (live) heard = { live, at: Date.now() };
  const page = heard ? (
    <Page live={heard.live} seenAt={heard.at - heard.live.ageMs} isServed={live !== undefined} />
  ) : (
    <p role="alert">mongo2yb does not answer. Trying again.</p>
  );
  render(page, document.getElementById("page") as HTMLElement);
  setTimeout(ask, ASK_EVERY_MS);
}

await ask();

import type { ProvidedContext } from "vitest";
import type { TestProject } from "vitest/node";
import { CHROMIUM } from "./pages/chromium.ts";
import { provideServers, type ServerAddresses } from "./servers/index.ts";

declare module "vitest" {
  interface ProvidedContext {
    servers: ServerAddresses;
  }
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const { kind, stop, ...addresses } = await provideServers();
  console.error(`Testing against ${kind}`);
  if (!CHROMIUM)
    console.error(
      "Leaving out the tests of the report and the status page, as Chromium is missing. Install it, or set TEST_CHROMIUM.",
    );
  project.provide("servers", addresses satisfies ProvidedContext["servers"]);
  return stop;
}

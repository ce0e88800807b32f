import { defineConfig } from "vitest/config";

const tags = [{ name: "repeat" }, { name: "slow" }];

export default defineConfig({
  test: {
    tags,
    projects: [
      { test: { name: "unit", include: ["packages/*/src/**/*.test.ts"], tags, isolate: false, maxWorkers: 2 } },
      {
        test: {
          name: "e2e",
          include: ["test/**/*.test.ts"],
          tags,
          globalSetup: "test/global-setup.ts",
          testTimeout: 120_000,
          hookTimeout: 120_000,
          // The files share their cores with the servers, and one of them is usually waiting for something.
          maxWorkers: 3,
          // The product runs in processes of its own, so the files can share the drivers that they load.
          isolate: false,
          // Projects with different worker limits cannot run side by side.
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});

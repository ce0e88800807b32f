import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    projects: [
      { test: { name: "unit", include: ["packages/*/src/**/*.test.ts"] } },
      {
        test: {
          name: "e2e",
          include: ["test/**/*.test.ts"],
          globalSetup: "test/global-setup.ts",
          testTimeout: 120_000,
          hookTimeout: 120_000,
          // The files share their cores with the servers.
          maxWorkers: 2,
          // Projects with different worker limits cannot run side by side.
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});

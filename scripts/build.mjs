// Bundles the workspaces into dist/, which is what users install. The libraries that most commands load are bundled too,
// and so are devDependencies: finding and reading their hundreds of files took a quarter of a short command's time.
import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { installIfNeeded } from "./install.mjs";
import { noticesOf } from "./notices.mjs";

process.chdir(fileURLToPath(new URL("../", import.meta.url)));
installIfNeeded();
const { build } = await import("rolldown");
const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));

/** What the drivers load only if the user has installed it. */
const OPTIONAL = [
  "kerberos",
  "@mongodb-js/zstd",
  "@aws-sdk/credential-providers",
  "gcp-metadata",
  "socks",
  "mongodb-client-encryption",
  "pg-native",
];
const external = [...Object.keys(dependencies), ...OPTIONAL];

rmSync("dist", { recursive: true, force: true });
const { output } = await build({
  input: {
    main: "packages/cli/src/main.ts",
    index: "packages/cli/src/index.ts",
    thread: "packages/operations/src/running/thread-main.ts",
    "transform-child": "packages/loader/src/transform/transform-child.ts",
  },
  platform: "node",
  external: (id) => external.some((name) => id === name || id.startsWith(`${name}/`)),
  // Where there is no `navigator`, as on Node.js 20, pg loads all of `fetch` to see whether it runs on Cloudflare.
  transform: { target: "node20.19", define: { navigator: '{ userAgent: "Node.js" }' } },
  // Constants must stay `const`, which lets V8 fold them into the hot loops.
  output: { dir: "dist", format: "esm", topLevelVar: false, comments: false },
});
const { output: browserOutput } = await build({
  input: { status: "packages/web/src/status/browser/main.tsx" },
  platform: "browser",
  output: { dir: "dist/web", format: "esm", minify: true },
});
const STYLES = {
  "report.css": ["packages/web/src/base.css", "packages/web/src/report/report.css"],
  "status.css": [
    "node_modules/uplot/dist/uPlot.min.css",
    "packages/web/src/base.css",
    "packages/web/src/status/status.css",
  ],
};
for (const [name, parts] of Object.entries(STYLES))
  writeFileSync(`dist/web/${name}`, parts.map((part) => readFileSync(part, "utf8")).join("\n"));

writeFileSync(
  "dist/THIRD-PARTY-NOTICES",
  noticesOf([...output, ...browserOutput].flatMap((file) => (file.type === "chunk" ? file.moduleIds : []))),
);
copyFileSync("packages/loader/src/transform/transform-child.py", "dist/transform-child.py");
chmodSync("dist/main.js", 0o755);

// The entry point's declarations need only the library's types, so those two files are all that is published.
const emitted = "node_modules/.cache/declarations";
const emit = [
  "--noEmit",
  "false",
  "--noCheck",
  "--declaration",
  "--emitDeclarationOnly",
  "--rootDir",
  ".",
  "--outDir",
  emitted,
];
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", ...emit], { stdio: "inherit" });
mkdirSync("dist/types", { recursive: true });
copyFileSync(`${emitted}/packages/common/src/api/types.d.ts`, "dist/types/api.d.ts");
const entry = readFileSync(`${emitted}/packages/cli/src/index.d.ts`, "utf8");
writeFileSync("dist/types/index.d.ts", entry.replaceAll('"@mongo2yb/common/api"', '"./api.js"'));

import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { messageOf, Refusal } from "../runtime/index.ts";
import type { SqlAddress } from "../settings/index.ts";

export type Encryption = ConnectionOptions | false;

/** What to try, in order, by libpq's meanings of `sslmode`. The driver's own are stricter and never fall back. */
export function encryptionsFor({ side, sslmode, sslrootcert, sslcert, sslkey }: SqlAddress): Encryption[] {
  if (sslmode === "disable") return [false];
  const usualRoot = join(homedir(), ".postgresql", "root.crt");
  const root = sslrootcert ?? (existsSync(usualRoot) ? usualRoot : undefined);
  // Anyone can get a certificate from a public authority, so with those the host's name is always checked.
  if (root === undefined && sslmode === "verify-ca") {
    throw new Refusal(
      `The ${side}'s sslmode=verify-ca needs an authority to check against.`,
      "Set sslrootcert to its PEM file, or use sslmode=verify-full with a public one.",
    );
  }
  const tls: ConnectionOptions = {
    ca: root === "system" ? undefined : read(root, "sslrootcert"),
    cert: read(sslcert, "sslcert"),
    key: read(sslkey, "sslkey"),
    // As in libpq, naming an authority turns the check on in every mode.
    rejectUnauthorized: root !== undefined || sslmode.startsWith("verify"),
    ...(sslmode !== "verify-full" && root !== "system" && { checkServerIdentity: () => undefined }),
  };
  if (root === "system") return [tls];
  if (sslmode === "allow") return [false, tls];
  return sslmode === "prefer" ? [tls, false] : [tls];
}

function read(path: string | undefined, setting: string): Buffer | undefined {
  try {
    return path ? readFileSync(path) : undefined;
  } catch (error) {
    throw new Refusal(`Cannot read ${setting}: ${messageOf(error)}`, "Give the path of a PEM file.");
  }
}

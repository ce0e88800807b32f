import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { LOOPBACK } from "./ports.ts";
import { requireProgram, run } from "./programs.ts";

/** Paths of PEM files. */
export interface Identity {
  certFile: string;
  keyFile: string;
  /** The key followed by the certificate. */
  bundleFile: string;
}

export interface Authority {
  caFile: string;
  /** Signs a certificate for `CN=<name>`, valid for this machine unless `altNames` says otherwise. */
  issue(name: string, altNames?: string): Promise<Identity>;
}

export async function createAuthority(directory: string): Promise<Authority> {
  const openssl = (...args: string[]) => run(requireProgram("openssl"), args, { cwd: directory });
  const request = (name: string) => [
    ...["req", "-newkey", "rsa:2048", "-nodes"],
    ...["-subj", `/CN=${name}`, "-keyout", `${name}.key`],
  ];
  await openssl(...request("ca"), "-x509", "-days", "30", "-out", "ca.crt");

  async function issue(name: string, altNames = `IP:${LOOPBACK},DNS:localhost`): Promise<Identity> {
    const path = (extension: string) => join(directory, `${name}.${extension}`);
    await writeFile(path("ext"), `subjectAltName=${altNames}\n`);
    await openssl(...request(name), "-out", path("csr"));
    await openssl(
      ...["x509", "-req", "-in", path("csr"), "-extfile", path("ext"), "-days", "30", "-out", path("crt")],
      ...["-CA", "ca.crt", "-CAkey", "ca.key", "-CAcreateserial"],
    );
    await writeFile(path("pem"), [await readFile(path("key")), await readFile(path("crt"))]);
    return { certFile: path("crt"), keyFile: path("key"), bundleFile: path("pem") };
  }
  return { caFile: join(directory, "ca.crt"), issue };
}

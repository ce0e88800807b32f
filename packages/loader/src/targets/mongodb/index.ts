import { randomBytes } from "node:crypto";
import { parseValue } from "@mongo2yb/common/ejson";
import { BOOKKEEPING_MARK } from "@mongo2yb/common/job";
import { DocumentRefused, Failure, type RunContext } from "@mongo2yb/common/runtime";
import { mongoTargetAddress, type Settings } from "@mongo2yb/common/settings";
import type { Diagnosis, LoadPreview, LoadRequest, LoadTarget } from "../../load-target.ts";
import { StateDatabase } from "./bookkeeping/state-database.ts";
import { TargetDatabase } from "./database.ts";
import { MongoTarget, previewOf } from "./target.ts";
import { Documents } from "./writing/documents.ts";

export async function open(settings: Settings, context: RunContext): Promise<LoadTarget> {
  const target = await TargetDatabase.open(settings, context);
  const state = new StateDatabase(
    target,
    settings.get("migration.checkpoint.keyspace"),
    settings.get("migration.leaseSeconds"),
  );
  await state.checkFormat().catch((error: unknown) => target.connection.close().then(() => Promise.reject(error)));
  return new MongoTarget(state, settings.get("mongoTarget.batchSize"));
}

export async function previewUnconnected(request: LoadRequest): Promise<LoadPreview> {
  return previewOf(request, mongoTargetAddress(request.settings).database ?? "");
}

/** Writes a document in a transaction, in a scratch collection, and reads it back. */
export async function diagnose(settings: Settings, context: RunContext): Promise<Diagnosis> {
  const target = await TargetDatabase.open(settings, context);
  const name = `mongo2yb.doctor_${randomBytes(4).toString("hex")}`;
  const documents = new Documents(target, { name });
  const specimen = parseValue(
    '{"_id":1,"zero":{"$timestamp":{"t":0,"i":0}},"2":{"$numberLong":"9007199254740993"},"1":-0.0}',
  ).bytes;
  const checks = [{ name: "Connection", ok: true, detail: `MongoDB ${target.version} at ${target.connection.uri}` }];
  try {
    await target.create(name, { validator: BOOKKEEPING_MARK });
    await target.transaction(async (session) => {
      await documents.insert([specimen], session);
      await documents.replace([specimen], session);
    });
    const ok = (await target.ask(() => documents.find(["1"], "whole"))).get("1")?.equals(specimen) === true;
    checks.push({
      name: "Transactions",
      ok,
      detail: ok ? "a document came back byte for byte" : "a document came back changed",
    });
  } catch (error) {
    if (!(error instanceof Failure || error instanceof DocumentRefused)) throw error;
    checks.push({ name: "Transactions", ok: false, detail: error.message });
  } finally {
    await target.drop(name).catch(() => {});
    await target.connection.close();
  }
  return { ok: checks.every((check) => check.ok), checks, speeds: [], suggested: {} };
}

import JsonSchemaModule from "@kafkajs/confluent-schema-registry/dist/JsonSchema.js";
import { ByteWriter, writeDocumentJson } from "@mongo2yb/common/ejson";
import { Profiler } from "@mongo2yb/common/profile";
import { afterEach, expect, it, vi } from "vitest";
import { sampleDocuments } from "../../../../test/data/arbitrary-bson.ts";
import { raw, rawDocument } from "../../../../test/data/raw-bson.ts";
import { jsonSchemaOf } from "./json-schema.ts";

function schemaOf(documents: Buffer[]): object {
  const profiler = new Profiler();
  for (const document of documents) profiler.add(document, 0);
  return jsonSchemaOf(profiler.finish("sample", []), "shop.orders");
}

/** Decodes as the registry's client does, which throws if the schema does not compile or a record fails it. */
function decodeAll(schema: object, documents: Buffer[]): void {
  const decoder = new JsonSchemaModule({ type: "JSON", schema: JSON.stringify(schema) });
  for (const document of documents) {
    const out = new ByteWriter(64);
    writeDocumentJson(document, 0, out);
    decoder.fromBuffer(out.bytes.subarray(0, out.length));
  }
}

afterEach(() => vi.restoreAllMocks());

it("is satisfied by documents that the sample never saw, and compiles without a warning", () => {
  const warn = vi.spyOn(console, "warn");
  const documents = [...sampleDocuments(600, 1), rawDocument([[Buffer.of(0xff), raw.null]])];
  decodeAll(schemaOf(documents.slice(0, 150)), documents);
  decodeAll(schemaOf([]), documents);
  expect(warn).not.toHaveBeenCalled();
});

it("describes each type as it is spelled", { timeout: 60_000 }, () => {
  const documents = sampleDocuments(60, 2);
  const withoutAnyOther = JSON.stringify(schemaOf(documents)).replaceAll(
    '{"title":"any other"}',
    '{"type":"object","properties":{"$rawString":{},"$numberDouble":{}},"additionalProperties":false}',
  );
  const schema = JSON.parse(withoutAnyOther, (name, value) =>
    // The validator would find these on the prototype of every object that lacks them.
    name === "constructor" || name === "__proto__" ? undefined : value,
  );
  decodeAll(schema, documents);
  expect(() => decodeAll(schema, [rawDocument([["_id", raw.string("1")]])])).toThrow();
});

it("lists fields under their escaped names, commonest type first", () => {
  const documents = [raw.string("a"), raw.int(1), raw.int(2)].map((value) => rawDocument([["$date", value]]));
  expect(schemaOf(documents)).toMatchObject({
    title: "shop.orders",
    properties: { $$date: { anyOf: [{ type: "integer" }, { type: "string" }, { title: "any other" }] } },
  });
});

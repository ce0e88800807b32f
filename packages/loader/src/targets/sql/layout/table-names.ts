import { quoteTable } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import { snakeCase, snakePath } from "../mapping/column-names.ts";
import type { TableStyle } from "../mapping/contract.ts";
import { isKeyword } from "../schema/keywords.ts";
import { fitName, withHash, withSuffix } from "../schema/names.ts";
import type { Options } from "./options.ts";

/** Hands out table names, each once. */
export class TableNames {
  private readonly taken = new Set<string>();
  /** The index of a table's primary key needs a name among the tables too. */
  private readonly keyIndexes = new Set<string>();

  constructor(taken: readonly { schema: string; name: string }[]) {
    for (const { schema, name } of taken) this.add(schema, name);
  }

  /** A name that the user gave, which we must not change. */
  claim(name: string, { schema, collection }: Options): string {
    if (!this.taken.has(quoteTable({ schema, name }))) return this.add(schema, name);
    throw new Refusal(
      `table.target.table sends ${collection.namespace} to ${quoteTable({ schema, name })}, where another collection goes too.`,
      "Migrate one collection (--collection), or name each one's table with collection.<name>.table.target.table.",
    );
  }

  forCollection({ schema, style, collection }: Options): string {
    const { namespace } = collection;
    const name = styledName(collection.name, style);
    return this.take(schema, [fitName(name, name)]) ?? this.takeHashed(schema, name, namespace);
  }

  forArray({ schema, style }: Options, parent: string, path: readonly string[]): string {
    const field = snakePath(path);
    const identity = [parent, ...path];
    const names = [`${parent}_${field}`, `${parent}__${field}`].map((name) =>
      fitName(style.names === "snake" && isKeyword(name) ? `${name}_table` : name, identity),
    );
    return this.take(schema, names) ?? this.takeHashed(schema, `${parent}_${field}`, identity);
  }

  private takeHashed(schema: string, name: string, identity: unknown): string {
    return this.take(schema, [withHash(name, identity)]) ?? this.takeHashed(schema, name, [identity]);
  }

  private take(schema: string, candidates: string[]): string | undefined {
    const name = candidates.find((candidate) => {
      const quoted = quoteTable({ schema, name: candidate });
      return !this.taken.has(quoted) && !this.keyIndexes.has(quoted);
    });
    return name === undefined ? undefined : this.add(schema, name);
  }

  private add(schema: string, name: string): string {
    this.taken.add(quoteTable({ schema, name }));
    this.keyIndexes.add(quoteTable({ schema, name: withSuffix(name, "_pkey") }));
    return name;
  }
}

export function styledName(collection: string, { names }: TableStyle): string {
  if (names !== "snake") return collection;
  const name = (snakeCase(collection) || "collection").replace(/^\d/, "_$&");
  return isKeyword(name) ? `${name}_table` : name;
}

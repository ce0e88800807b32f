import { displayName, dollarQuoted, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { FunctionCalls } from "../expressions/functions.ts";
import { textAt } from "../expressions/json-values.ts";
import { placeOf } from "../expressions/places.ts";
import { snakePath } from "../mapping/column-names.ts";
import { type CollectionLayout, idColumnOf } from "../mapping/contract.ts";
import { fitName } from "../schema/names.ts";
import type { Entry, TodoScope } from "./entry.ts";
import { referringValues } from "./referring-values.ts";

/** For each bucket, a function that joins a file's chunks. */
export function gridFsEntries({ collections }: TodoScope): Entry[] {
  return collections.flatMap(({ plan, layout: files }): Entry[] => {
    const bucket = /^(.+)\.files$/s.exec(plan.name)?.[1];
    const chunks = collections.find((other) => bucket && other.plan.name === `${bucket}.chunks`)?.layout;
    if (!bucket || !chunks) return [];
    const [root] = files.tables;
    const calls = new FunctionCalls(root.schema);
    const numberAt = (layout: CollectionLayout, name: string): string | undefined => {
      const place = placeOf(layout, [name]);
      return place?.kind === "json"
        ? calls.call("number", place.sql)
        : place?.kind === "column"
          ? place.sql
          : undefined;
    };
    const place = placeOf(chunks, ["data"]);
    const data =
      place?.kind === "json"
        ? `decode(${textAt(place, ["$binary", "base64"]).sql}, 'base64')`
        : place?.kind === "column" && place.column.rule.kind === "bytea" && place.sql;
    const [id, owner] = [idColumnOf(root), referringValues(chunks, ["files_id"], files)];
    const [order, length] = [numberAt(chunks, "n"), numberAt(files, "length")];
    if (!data || !id || !owner || !order || !length)
      return [{ says: [`The bucket ${bucket} lacks the columns to join its chunks by.`] }];

    const name = displayName({ schema: root.schema, name: fitName(`gridfs_${snakePath([bucket])}_content`, bucket) });
    const body = `
  SELECT joined.content
  FROM (SELECT coalesce(string_agg(${data}, ''::bytea ORDER BY ${order}), ''::bytea) AS content FROM ${owner.from} WHERE ${owner.value} = $1) AS joined
  WHERE octet_length(joined.content) = (SELECT ${length} FROM ${quoteTable(root)} WHERE ${quoteName(id.name)} = $1)
`;
    const says = [
      `The content of a file in the bucket ${bucket}, up to 1 GB. It is NULL if a chunk is missing.`,
      `  SELECT ${name}(${quoteName(id.name)}) FROM ${displayName(root)} WHERE ...`,
    ];
    const create = `CREATE OR REPLACE FUNCTION ${name}(${id.castType}) RETURNS bytea LANGUAGE sql STABLE AS ${dollarQuoted(body)}`;
    return [{ says, statements: [create], functions: calls.functions }];
  });
}

import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { FunctionCalls } from "../expressions/functions.ts";
import { columnsIn, fieldPlace, type Place, placeOf } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import { snakePath } from "../mapping/column-names.ts";
import type { CollectionLayout, ValueRule } from "../mapping/contract.ts";
import { withHash } from "../schema/names.ts";
import { conditionally, type Entry } from "./entry.ts";

/** For each geospatial index, one on points that needs no extension, and a pointer to PostGIS for all else. */
export function geospatialEntries({ layout, collection }: Indexed): Entry[] {
  return collection.profile.indexes.flatMap(({ name, keys }) =>
    keys.flatMap(({ path, kind }): Entry[] => {
      if (kind !== "2d" && kind !== "2dsphere") return [];
      const heading = `${collection.name}, index ${name}, on ${path}.`;
      const place = placeOf(layout, path.split("."));
      const calls = new FunctionCalls(layout.tables[0].schema);
      const coordinates =
        place &&
        coordinatesAt(place, layout, calls)
          ?.map((sql) => `${sql}::float8`)
          .join(", ");
      if (!place || !coordinates)
        return [{ says: [`${heading} No column holds points for it. For shapes, use PostGIS.`] }];
      const table = quoteTable(place.table);
      const index = quoteName(withHash(`${place.table.name}_${snakePath([path])}`, [place.table.name, name, path]));
      const says = [
        `${heading} This one finds points, and measures in degrees on a plane. YugabyteDB has no GiST index, and skips it. Query it by:`,
        `  ORDER BY point(${coordinates}) <-> point(longitude, latitude)`,
        "For metres on the globe, and for shapes, begin with PostGIS:",
        `  CREATE INDEX ON ${table} USING gist ((ST_SetSRID(ST_MakePoint(${coordinates}), 4326)::geography));`,
      ];
      const create = `CREATE INDEX IF NOT EXISTS ${index} ON ${table} USING gist (point(${coordinates}))`;
      return [
        { says, statements: [conditionally(["version() NOT LIKE '%-YB-%'", create])], functions: calls.functions },
      ];
    }),
  );
}

/** Longitude and latitude: of a GeoJSON point, of a pair, or the first two numbers of a sub-document. */
function coordinatesAt(place: Place, layout: CollectionLayout, calls: FunctionCalls): string[] | undefined {
  const isNumber = ({ kind }: ValueRule): boolean => kind === "float" || kind === "integer" || kind === "numeric";
  if (place.kind === "json") {
    return [0, 1].map((index) =>
      calls.call("number", `coalesce(${place.sql} -> 'coordinates', ${place.sql}) -> ${index}`),
    );
  }
  if (place.kind === "column") {
    const { rule } = place.column;
    return rule.kind === "array" && isNumber(rule.items) ? [`${place.sql}[1]`, `${place.sql}[2]`] : undefined;
  }
  const inner = fieldPlace(layout, place, "coordinates");
  if (inner) return coordinatesAt(inner, layout, calls);
  const numbers = place.kind === "group" ? columnsIn(place).filter(({ rule }) => isNumber(rule)) : [];
  return numbers.length >= 2 ? numbers.slice(0, 2).map(({ name }) => quoteName(name)) : undefined;
}

// What the doctor loads, as Extended JSON.

export interface Specimen {
  type: string;
  value: string;
  /** What the database must give back as text. */
  text: string;
}

const specimen = (type: string, value: string, text = value): Specimen => ({ type, value, text });
const DATE = '{"$date":"1969-12-31T23:59:59.999Z"}';
const UUID = '{"$binary":{"base64":"ASNFZ4mrze8BI0VniavN7w==","subType":"04"}}';

/** A hard value for each type of column. That of the index `n` goes into the field `cn`. */
export const SPECIMENS: Specimen[] = [
  specimen("smallint", "-32768"),
  specimen("integer", "2147483647"),
  specimen("bigint", '{"$numberLong":"-9223372036854775807"}', "-9223372036854775807"),
  specimen("real", "0.15625"),
  specimen("double precision", "0.30000000000000004"),
  specimen("numeric", '{"$numberDecimal":"123456789012345678901234567890.120"}', "123456789012345678901234567890.120"),
  specimen("numeric(6,2)", '{"$numberDecimal":"19.90"}', "19.90"),
  specimen("text", '"tab\\t back\\\\ line\\n é東😀"', "tab\t back\\ line\n é東😀"),
  specimen("varchar(8)", '" padded "', " padded "),
  specimen("boolean", "false"),
  specimen("timestamptz", DATE, "1969-12-31 23:59:59.999+00"),
  specimen("timestamp without time zone", DATE, "1969-12-31 23:59:59.999"),
  specimen("date", '{"$date":"2024-02-29T00:00:00.000Z"}', "2024-02-29"),
  specimen("uuid", UUID, "01234567-89ab-cdef-0123-456789abcdef"),
  specimen("bytea", '{"$binary":{"base64":"AP9cCg==","subType":"00"}}', "\\x00ff5c0a"),
  specimen("jsonb", '{"a":[5.0,null,"é"]}', '{"a": [5.0, null, "é"]}'),
  specimen("text[]", '["a,b","","\\""]', '{"a,b","","\\""}'),
  specimen("bigint[]", "[1,-2]", "{1,-2}"),
];

export const TYPES_DOCUMENT = `{"_id":1,${SPECIMENS.map(({ value }, index) => `"c${index}":${value}`).join(",")}}`;

/** About 300 bytes. */
export function ordinaryDocument(id: number): string {
  return `{"_id":${id},"name":"customer ${id}","total":${id % 997}.5,"note":"${`note ${id} `.repeat(20).slice(0, 220)}"}`;
}

/** They all have one `n`, so the unique index on it cannot be built. */
export function repeatingDocument(id: number): string {
  return `{"_id":${id},"n":0}`;
}

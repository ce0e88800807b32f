import { expect, it } from "vitest";
import { snakeCase } from "./column-names.ts";

it.each([
  ["netAmount", "net_amount"],
  ["address line 2", "address_line_2"],
  ["URL", "url"],
  ["HTTPStatus", "http_status"],
  ["userIDs", "user_ids"],
  ["__v", "v"],
  ["größeInCm", "größe_in_cm"],
  ["$", ""],
])("%s is %s in snake_case", (name, expected) => {
  expect(snakeCase(name)).toBe(expected);
});

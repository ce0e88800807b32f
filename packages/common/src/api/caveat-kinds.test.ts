import { expect, test } from "vitest";
import { hazardsBeyondCaveats, skippedHazard } from "./caveat-kinds.ts";

test("a hazard that a caveat repeats is shown once", () => {
  const plan = {
    skipped: [{ name: "cheap", reason: "it is a view" }],
    caveats: [
      { kind: "info", namespace: "shop.cheap", detail: "write it anew", sql: null },
      { kind: "index", namespace: "shop.orders", detail: "index t: it is a text index", sql: null },
    ],
    hazards: [
      skippedHazard("shop.cheap", "it is a view"),
      "shop.orders: index t: it is a text index",
      "shop.orders: mixed ids",
    ],
  };
  expect(hazardsBeyondCaveats(plan)).toEqual(["shop.orders: mixed ids"]);
});

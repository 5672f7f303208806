// FLOW_TEST_HISTORIES and FLOW_TEST_SEED make it longer, or another.
import { assert } from "@std/assert";
import * as fc from "fast-check";
import { testBoth } from "./support/databases.ts";
import { historyArbitrary, playHistory } from "./support/sql_histories.ts";

const SEEDED = {
  seed: Number(Deno.env.get("FLOW_TEST_SEED") ?? 20260101),
  numRuns: Number(Deno.env.get("FLOW_TEST_HISTORIES") ?? 6),
  endOnFailure: true,
};

testBoth(
  "after any history the tables are right or named as stale, and no row is done twice",
  async (p, db, dialect) => {
    const kills = [];
    await fc.assert(
      fc.asyncProperty(
        historyArbitrary,
        async (history) => void kills.push(await playHistory(p, db, dialect, history)),
      ),
      SEEDED,
    );
    assert(kills.some(Boolean), "no run was killed");
  },
);

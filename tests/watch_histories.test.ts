import * as fc from "fast-check";
import { test } from "./support/project.ts";
import { playWatchHistory, watchHistoryArbitrary } from "./support/watch_histories.ts";

test("after any history of edits, watch leaves and records what a plain run would", () =>
  fc.assert(fc.asyncProperty(watchHistoryArbitrary, playWatchHistory), {
    seed: 20260101,
    numRuns: 6,
    endOnFailure: true,
  }));

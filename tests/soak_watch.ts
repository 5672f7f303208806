// The long form of watch_histories.test.ts: `deno task soak:watch [histories] [seed]`.
import * as fc from "fast-check";
import { playWatchHistory, watchHistoryArbitrary } from "./support/watch_histories.ts";

const [histories = 200, seed = 1] = Deno.args.map(Number);
await fc.assert(fc.asyncProperty(watchHistoryArbitrary, playWatchHistory), {
  seed,
  numRuns: histories,
  endOnFailure: true,
});
console.log(`seed ${seed}: ${histories} histories under watch, all right`);

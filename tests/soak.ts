// The long form of histories.test.ts: `deno task soak [histories] [kills] [seed]`.
import * as fc from "fast-check";
import { historyArbitrary, playHistory, playKill, World } from "./support/histories.ts";

const [histories = 1000, kills = 200, seed = 1] = Deno.args.map(Number);
const start = performance.now();

let builds = 0;
await fc.assert(
  fc.asyncProperty(historyArbitrary, async (history) => {
    await playHistory(history);
    builds += history.actions.length + 1;
  }),
  { seed, numRuns: histories, endOnFailure: true },
);

// A kill that comes after the run has ended is not counted.
await fc.assert(
  fc.asyncProperty(historyArbitrary, fc.nat(1000), async (history, at) => fc.pre(await playKill(history, at / 1000))),
  {
    seed,
    numRuns: kills,
    endOnFailure: true,
  },
);

const minutes = ((performance.now() - start) / 60_000).toFixed(1);
console.log(
  `seed ${seed}: ${histories} histories (${builds} builds) with ${World.shortcuts} shortcuts, and ${kills} kills, all right, in ${minutes} minutes`,
);

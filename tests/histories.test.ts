import { assert, assertRejects } from "@std/assert";
import * as fc from "fast-check";
import { historyArbitrary, playHistory, playKill } from "./support/histories.ts";
import { includes, ROOT, test } from "./support/project.ts";

const SEEDED = { seed: 20260101, numRuns: 15, endOnFailure: true };

test("after any history the outputs are those of a build from nothing, and no step ran without need", () =>
  fc.assert(fc.asyncProperty(historyArbitrary, (history) => playHistory(history)), SEEDED));

test("after kill -9 at any moment the next build is right", () =>
  fc.assert(
    fc.asyncProperty(historyArbitrary, fc.nat(100), async (history, at) => void await playKill(history, at / 100)),
    { ...SEEDED, numRuns: 10 },
  ));

for (
  const [fault, to, verdict] of [
    ["leaves out the inputs' contents", '""', "wrong build"],
    [
      "covers the inputs' times",

      "content + $1.stat?.ctime",
      "ran without need",
    ],
  ]
) {
  test(`the property catches a key that ${fault}`, async (p) => {
    await p.shell(`cp -R ${ROOT}/bin ${ROOT}/dist .`);
    const fact = /\[\s*"input",\s*(\w+)\.path,\s*content\s*\]/;
    const file = p.list("dist").map((name) => `dist/${name}`).find((path) => fact.test(p.read(path)));
    assert(file, "the key is no longer made where this test breaks it");
    p.write({ [file]: p.read(file).replace(fact, `["input", $1.path, ${to}]`) });
    const error = await assertRejects(() =>
      fc.assert(
        fc.asyncProperty(historyArbitrary, (history) => playHistory(history, p.path("bin/flow"))),
        SEEDED,
      )
    );
    includes(Deno.inspect(error), verdict);
  });
}

import { assert, assertRejects } from "@std/assert";
import * as fc from "fast-check";
import { historyArbitrary, playHistory, playKill } from "./support/histories.ts";
import { includes, ROOT, test } from "./support/project.ts";

const SEEDED = { seed: 20260101, numRuns: 15, endOnFailure: true };

test("after any history the outputs are those of a build from nothing, no step ran without need, and nothing is lost", () =>
  fc.assert(fc.asyncProperty(historyArbitrary, (history) => playHistory(history)), SEEDED));

test("after kill -9 at any moment the next build is right", () =>
  fc.assert(
    fc.asyncProperty(historyArbitrary, fc.nat(100), async (history, at) => void await playKill(history, at / 100)),
    { ...SEEDED, numRuns: 10 },
  ));

const INPUT_FACT = /\[\s*"input",\s*(\w+)\.path,\s*(content\w*)\s*\]/;

/** Each fault is a change to the bundled code, with what the properties must then say, and which histories to try. */
const FAULTS = {
  "a key that leaves out the inputs' contents": [INPUT_FACT, '["input", $1.path, ""]', "wrong build"],
  "a key that covers the inputs' times": [INPUT_FACT, '["input", $1.path, $2 + $1.stat?.ctime]', "without need"],
  "a ledger that forgets all but the first output": [
    /return step\w* === this\.id \|\| [^;]+;/,
    "return path === this.id;",
    "wrong build",
  ],
  "an incremental step that builds on a part of its result": [
    /await restore\w*\(outputs, clearing, \{\s*outputs: declared\d*\s*\}, true\)/,
    "true",
    "wrong build",
    ({ actions }) => actions.some(({ what, andMore }) => what === "delete" && andMore),
  ],
  "a file that is deleted where it should be saved": [
    /copy: this\.#saved\.take\(path\)/,
    'copy: (Deno.removeSync(this.cache.disk.absolute(path)), reason = "edited", "nowhere")',
    "lost: ",
  ],
};

for (const [fault, [pattern, replacement, verdict, isLikely = () => true]] of Object.entries(FAULTS)) {
  test(`the properties catch ${fault}`, async (p) => {
    await p.shell(`cp -R ${ROOT}/bin ${ROOT}/dist .`);
    const file = p.list("dist").filter((name) => name.endsWith(".js")).map((name) => `dist/${name}`)
      .find((path) => pattern.test(p.read(path)));
    assert(file, "the code is no longer as this test breaks it");
    p.write({ [file]: p.read(file).replace(pattern, replacement) });
    const error = await assertRejects(() =>
      fc.assert(
        fc.asyncProperty(historyArbitrary.filter(isLikely), (history) => playHistory(history, p.path("bin/flow"))),
        { ...SEEDED, numRuns: 100 },
      )
    );
    includes(Deno.inspect(error), verdict);
  });
}

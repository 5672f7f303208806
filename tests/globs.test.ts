// Patterns and their expansion, on a disk in memory.
import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { expand } from "../lib/disk/expand.ts";
import { covers, isGlob, mayIntersect } from "../lib/util/glob.ts";
import { memoryDisk } from "./support/memory_disk.ts";

const disk = memoryDisk(
  "src/a.c",
  "src/b.h",
  "src/deep/c.c",
  "src/empty/",
  "src/node_modules/m.c",
  "src/.git/HEAD",
  "src/shared -> ../lib",
  "src/self -> .",
  "lib/d.c",
  "app/[id]/page.ts",
  "loop -> loop",
  "dangling -> gen/x.h",
);

function found(path, purpose, ...excludes) {
  return expand(disk, { path, isGlob: isGlob(path) }, excludes, purpose).toSorted();
}

Deno.test("a glob finds files through links, and keeps out of .git, node_modules and loops", () => {
  assertEquals(found("src/*.c", "files"), ["src/a.c"]);
  assertEquals(found("src/**/*.c", "files"), ["src/a.c", "src/deep/c.c", "src/shared/d.c"]);
  assertEquals(found("src/**/*.{c,h}", "files", "src/deep", "**/d.c"), ["src/a.c", "src/b.h"]);
  assertEquals(found("src/node_modules/*.c", "files"), ["src/node_modules/m.c"]);
  assertEquals(found("app/[id]/*", "files"), ["app/[id]/page.ts"]);
});

Deno.test("a folder counts with its empty folders as an input, and without what is behind its links as an output", () => {
  const inputs = found("src", "inputs");
  assertEquals(["src/empty", "src/shared/d.c", "src/deep", "src/.git/HEAD"].map((path) => inputs.includes(path)), [
    true,
    true,
    false,
    false,
  ]);
  const outputs = found("src", "outputs");
  assertEquals(["src/deep", "src/shared", "src/shared/d.c"].map((path) => outputs.includes(path)), [true, true, false]);
});

Deno.test("a path is resolved through its links, also where the end is not there", () => {
  const paths = ["src/shared/d.c", "src/self/self/a.c", "dangling", "lib/new", "loop"];
  assertEquals(paths.map((path) => disk.resolve(path)), ["lib/d.c", "src/a.c", "gen/x.h", "lib/new", "loop"]);
});

Deno.test("what a glob finds it covers, and two globs that find one file may intersect", () => {
  const levels = (...names) =>
    fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 }).map((all) => all.join("/"));
  const pattern = fc.tuple(levels("a", "b", "*", "**", "{a,b}", "?"), fc.constantFrom("*.c", "x.*", "*")).map((parts) =>
    parts.join("/")
  );
  const file = fc.tuple(levels("a", "b", "ab"), fc.constantFrom("x.c", "y.c", "x.h")).map((parts) => parts.join("/"));
  fc.assert(
    fc.property(fc.array(file, { maxLength: 12 }), pattern, pattern, (files, first, second) => {
      const [one, other] = [first, second].map((path) =>
        expand(memoryDisk(...files), { path, isGlob: true }, [], "inputs")
      );
      assertEquals(new Set(one), new Set(files.filter((path) => covers(first, path))));
      assert(mayIntersect(first, second) || !one.some((path) => other.includes(path)));
    }),
    { seed: 1, numRuns: 500 },
  );
});

// Builders that start in another folder, and outputs that are asked for by their paths.
import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

const LIBRARY = ts`const copy = graph((from) => sh‹cp #{input(from)} #{output("out/" + from)}›);
  export const build = graph(() =>
    sh‹cat #{glob("*.txt", "!no.txt").map((from) => copy(from))} extra > all›.inputs("extra").outputs("all"));`;

test("paths, globs, commands and nested builders start in dir", async (p) => {
  p.module("a/buildfile.ts", LIBRARY);
  p.buildfile(
    ts`import { build as part } from "./a/buildfile.ts";
    export const build = graph(() => sh‹cat #{["a", "b [1]"].map((dir) => part.with({ dir })())} > #{output("app")}›);`,
    { "x.txt": "top", "a/x.txt": "a", "a/no.txt": "no", "a/extra": "1", "b [1]/x.txt": "b", "b [1]/extra": "2" },
  );
  assertEquals((await p.run()).err, "");
  assertEquals([p.read("app"), p.read("a/out/x.txt")], ["a1b2", "a"]);
  p.write({ "b [1]/extra": "3" });
  await p.runs(["app", "b [1]:all"]);
  await p.flow("delete");
  assertEquals([p.has("a/all"), p.has("a/out/x.txt")], [false, false]);
});

test("dir starts in the caller's folder, and a folder that two reach is built once", async (p) => {
  p.buildfile(
    ts`const base = graph(() => sh‹cp #{input("in")} #{output("out")}›);
    const app = graph((top) => sh‹cat #{base.with({ dir: "../base" })()} #{top} > #{output("sub/out")}›.cwd("sub"));
    export const alone = base.with({ dir: "base" });
    export const build = graph(() => { base.with({ dir: "base/" })(); app.with({ dir: "app" })(input("top")); });`,
    { "base/in": "b", top: "t", "app/sub/keep": "" },
  );
  await p.runs(["app:sub/out", "base:out"]);
  assertEquals(p.read("app/sub/out"), "bt");
  assertEquals((await p.flow("order alone")).lines, ["alone:out"]);
});

test("a builder from another folder that is called without dir is warned of", async (p) => {
  p.module("lib/buildfile.ts", ts`export const build = graph(() => sh‹echo #{glob("*.c")}›);`);
  p.module("rules/c.ts", ts`export const rule = graph(() => sh‹echo #{glob("*.c")}›);`);
  p.buildfile('export { build } from "./lib/buildfile.ts"; export { rule } from "./rules/c.ts";', { "lib/a.c": "" });
  includes((await p.run()).err, 'glob("*.c") matches nothing', "lib/buildfile.ts:2", 'with({ dir: "lib" })');
  lacks((await p.run("rule")).err, "warning");
  p.write({ "main.c": "" });
  includes((await p.run()).err, 'with({ dir: "lib" })');
});

test("an output of any target can be asked for by its path", async (p) => {
  p.buildfile(ts`const make = graph((to, text) => sh‹echo #{text} > #{output(to)}›);
    export const build = graph(() => make("out/x", param("needed")));
    export const debug = graph(() => [make("dbg/x", "d"), make("dbg/y", "d"), make("both", "d")]);
    export const all = graph(() => debug());
    export const other = graph(() => make("both", "o"));`);
  await p.run("dbg/x");
  assertEquals([p.read("dbg/x"), p.has("dbg/y")], ["d\n", false]);
  await p.run("y", { cwd: "dbg" });
  assertEquals(p.has("dbg/y"), true);
  await p.refuses("run both", "several targets write both", "other:");
  lacks(await p.refuses("run dbg/z needed=1", "no target is named dbg/z"), "mean dbg/z");
});

test("a path at the top of a subfolder's buildfile is warned of, unless it is spelled from the root", async (p) => {
  p.buildfile('import { part } from "./lib/buildfile.ts"; export const build = part.with({ dir: "lib" });', {
    "lib/a.c": "",
    "a.c": "",
  });
  const warningsOf = async (value) => {
    p.module("lib/buildfile.ts", ts`const top = ${value}; export const part = graph(() => sh‹echo #{top}›);`);
    return (await p.flow("order")).err;
  };
  for (const call of ['glob("*.c")', 'input("a.c")', 'output("a.o")']) {
    includes(await warningsOf(call), `${call} starts in the root, not in lib`, "lib/buildfile.ts:2", "Move it into");
  }
  assertEquals(await warningsOf('[glob("lib/*.c"), input("lib/a.c"), input(import.meta.dirname + "/a.c")]'), "");
});

test("a glob in a dir that does not exist is warned of", async (p) => {
  p.build(ts`graph(() => sh‹echo #{glob("*.c")} > #{output("list")}›).with({ dir: "lbi" })();`);
  includes((await p.flow("order")).err, "it starts in lbi, and there is no such folder");
});

test("a dir that is spelled from the root inside another dir is warned of", async (p) => {
  const warningsOf = async (dir) => {
    p.build(
      ts`const a = graph(() => sh‹true›); graph(() => a.with({ dir: ${dir} })()).with({ dir: "packages/b" })();`,
      {
        "packages/a/x": "",
        "packages/b/x": "",
      },
    );
    return (await p.flow("order")).err;
  };
  includes(await warningsOf('"packages/a"'), "starts in packages/b", 'import.meta.dirname + "/packages/a"');
  assertEquals(await warningsOf('import.meta.dirname + "/packages/a"'), "");
});

test("a function in a dir that is given the text of a glob is warned of", async (p) => {
  const run = (argument) => {
    p.build(
      `const show = step("show", (_ctx, file) => console.log(Deno.readTextFileSync(file.path ?? file)));
      graph(() => glob("*.txt").map((file) => show(${argument}))).with({ dir: "lib" })();`,
      { "a.txt": "of the root", "lib/a.txt": "of lib" },
    );
    return p.run();
  };
  includes((await run("file")).err, 'show runs in the root, but is given "a.txt"', "input(path)");
  assertEquals((await run("input(file)")).err, "of lib\n");
});

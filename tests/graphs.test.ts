import { assertEquals } from "@std/assert";
import { includes, OUTLAST, test, ts } from "./support/project.ts";

async function needs(p, line = "") {
  const steps = JSON.parse((await p.flow(`order --json ${line}`)).out);
  const short = (name) => name.replace(/^build:/, "");
  return Object.fromEntries(steps.map((one) => [short(one.name), one.needs.map(short)]));
}

test("edges come from files: exactly, inside a folder, and through a glob", async (p) => {
  p.build(ts`
    sh‹cat #{input("gen/a.h")}›.alias("exact");
    sh‹cat #{input("./site/../site/index.html")}›.alias("inside");
    sh‹cat gen/*.h›.inputs("gen/*.h").alias("glob");
    sh‹ls gen›.inputs("gen").alias("folder");
    sh‹ls gen›.inputs("gen/*", "!gen/a.h").alias("excluded");
    sh‹touch #{output("gen/a.h")}›;
    sh‹touch #{output("site/")}/index.html›;`);
  assertEquals(await needs(p), {
    excluded: [],
    "gen/a.h": [],
    exact: ["gen/a.h"],
    glob: ["gen/a.h"],
    folder: ["gen/a.h"],
    site: [],
    inside: ["site"],
  });
  await p.run();
});

test("a step's own outputs never match its input globs", async (p) => {
  p.build(ts`sh‹cat a.txt > #{output("all.txt")}›.inputs("*.txt");`, { "a.txt": "a" });
  await p.runs(["all.txt"]);
  await p.runs([]);
});

test("steps are named by alias, key, output, function and first words", async (p) => {
  p.buildfile(ts`
    const helper = graph(() => sh‹npm test --silent›);
    class Upload extends Step { execute() {} }
    export const other = graph(() => sh‹true›);
    export const build = graph(() => {
      sh‹touch #{output("o")}›; step("fn", () => {})(); step("fn", () => {})(); new Upload();
      other(); helper.with({ namespace: "api" })();
      return { keyed: sh‹touch #{output("k")}›, loses: sh‹true›.alias("wins"), nested: { helper: helper() } };
    });`);
  assertEquals((await p.flow("order")).lines, [
    "build:o",
    "build:fn",
    "build:fn#2",
    "build:Upload",
    "other:true",
    "build:api:npm test",
    "build:keyed",
    "build:wins",
    "build:nested:helper:npm test",
  ]);
});

test("a shared dependency runs once, and serial orders the rest", async (p) => {
  p.buildfile(ts`
    export const build = graph(() => sh‹echo build >> log; touch #{output("app")}›);
    export const check = graph(() => { sh‹sleep 0.2; echo check >> log›.after(build()); });
    export const dist = graph(() => { build(); sh‹echo dist >> log›; });
    export const ci = graph(() => { check(); dist(); }, { serial: true });`);
  await p.run("ci -j4");
  assertEquals(p.read("log"), "build\ncheck\ndist\n");
});

test("a graph's after orders all its steps", async (p) => {
  p.build(ts`const one = graph(() => ({ a: sh‹true›, b: sh‹true› }), { name: "one" })();
    one.after(graph(() => ({ c: sh‹true›, d: sh‹true› }), { name: "two" })());`);
  assertEquals(await needs(p), { "two:c": [], "two:d": [], "one:a": ["two:c", "two:d"], "one:b": ["two:c", "two:d"] });
});

test("two identical commands are one step", async (p) => {
  p.build(ts`for (const _ of [1, 2]) sh‹cat #{sh‹echo x >> log; touch #{output("o")}›}›;`);
  await p.run();
  assertEquals(p.read("log"), "x\n");
});

test("outputOf and after find steps by name, under any namespace", async (p) => {
  p.buildfile(ts`
    const value = step("value", (_, n) => n), show = step("show", (_, n) => console.log("got", n));
    const child = graph((n) => ({ join: value(outputOf("left", "right")), left: value(n), right: value(param("right", n)) }));
    export const build = graph(() => ({ last: show(outputOf("b:join")).after("a:join"), a: child(1), b: child(2) }));`);
  assertEquals((await needs(p)).last, ["a:join", "b:join"]);
  includes((await p.flow("run")).out, "got 2");
  includes((await p.flow("run right=2", { code: 1 })).err, "must agree, but left yields 1 and right yields 2");
});

test("a reader waits for every writer, and a step may read what it writes", async (p) => {
  p.build(ts`return {
    reader: sh‹true›.reads("t"), first: sh‹true›.writes("t"), both: sh‹true›.reads("t").writes("t"), other: sh‹true›.writes("u") };`);
  assertEquals(await needs(p), { first: [], both: ["first"], reader: ["first", "both"], other: [] });
});

test("with one job the first declared goes first; with more, the longest path", async (p) => {
  p.build(ts`for (const n of [1, 2, 3, 4]) sh‹echo #{n} >> log›.pool("one", 1);
    sh‹echo long >> log; ${OUTLAST}›.pool("one", 1);`);
  p.write({ began: "" });
  await p.run("-j1");
  assertEquals(p.read("log"), "1\n2\n3\n4\nlong\n");
  p.remove("log", "began");
  await p.run("-j2");
  assertEquals(p.read("log").split("\n")[0], "long");
});

test("steps run in parallel", async (p) => {
  p.build(
    ts`for (const [me, other] of ["ab", "ba"]) sh‹touch #{me}; until test -e #{other}; do sleep 0.01; done›.timeout(60_000);`,
  );
  assertEquals((await p.run("-j2")).having("ran").length, 2);
});

test("a chain 100,000 deep and a step with 100,000 dependencies work", async (p) => {
  p.buildfile(ts`
    const next = step("next", (_, n) => n + 1), show = step("show", (_, n) => console.log("result", n.length ?? n));
    export const deep = graph(() => { let last = next(0); for (let i = 1; i < 100_000; i++) last = next(last); show(last); });
    export const wide = graph(() => show(Array.from({ length: 100_000 }, (_, i) => next(i))));`);
  for (const target of ["deep", "wide"]) assertEquals((await p.flow(`run -s ${target}`)).out, "result 100000\n");
});

const FAULTS = {
  "a cycle": [
    ts`const a = sh‹cp #{input("y")} #{output("x")}›;
    sh‹cp #{a} #{output("y")}›;`,
    "build:x → build:y → build:x",
    "buildfile.ts:2",
    "buildfile.ts:3",
  ],
  "two writers": [
    ts`sh‹a #{output("out/app")}›.alias("link");
    sh‹b #{output("out")}›.alias("strip");`,
    "two steps write out/app",
    "buildfile.ts:2  build:link",
    "buildfile.ts:3  build:strip",
  ],
  "an unknown name": [
    ts`sh‹true›.alias("compile"); sh‹true›.after("compiel");`,
    "buildfile.ts:2",
    "Did you mean compile?",
  ],
  "a missing input": [
    ts`sh‹cat #{input("buildfile.tss")}›;`,
    "does not exist",
    "buildfile.ts:2",
    "Did you mean buildfile.ts?",
  ],
  "a missing input, late in a large graph": [
    ts`for (let i = 0; i < 2000; i++) sh‹true #{i}›;
    sh‹cat #{input("gone")}›;`,
    "gone does not exist",
    "buildfile.ts:3",
  ],
  "an empty builder": ["", "neither declares nor returns", "buildfile.ts:2"],
  "an async builder": ["graph(async () => { await 1; })();", "cannot be async", "buildfile.ts:2"],
  "a repeated alias": [ts`sh‹a›.alias("x"); sh‹b›.alias("x");`, "two steps have the alias x"],
  "a throwing builder": ["\nnull.x;", "TypeError", "buildfile.ts:3"],
  "a builder that calls itself": ["build();", "at most 100 deep"],
  "a builder that is not called": [ts`sh‹cat #{build}›;`, "add ()", "buildfile.ts:2"],
  "an empty value beside text": [ts`sh‹rm -r #{""}/build›;`, "exactly one non-empty word", "buildfile.ts:2"],
  "a command without outputs as a word": [ts`sh‹cat #{sh‹true›}›;`, "declares no outputs"],
  "a graph without a result as a word": [ts`sh‹cat #{graph(() => { sh‹true›; })()}›;`, "returns nothing"],
  "an output over the root": [ts`sh‹true›.outputs(".");`, "would cover the project's root"],
  "an output above the root": [ts`sh‹true›.outputs("..");`, "would cover the project's root"],
  "an output over the buildfile": [ts`sh‹true›.outputs("*.ts");`, "would cover buildfile.ts"],
  "an output in .git": [ts`sh‹true›.outputs(".git/hooks");`, "would cover .git"],
  "an output over its input": [ts`sh‹true›.inputs("src/a.c").outputs("src");`, "its own input src/a.c"],
  "a pool with two sizes": [ts`sh‹a›.pool("p", 1); sh‹b›.pool("p", 2);`, "two sizes"],
  "a wrong setting": [ts`sh‹a›.retry(-1);`, "retry() takes a whole number", "buildfile.ts:2"],
  "too many steps": [
    ts`const s = step("s", () => {}); for (let i = 0; i < 1_000_000; i++) s();`,
    "at most 1000000 steps",
  ],
};

for (const [name, [body, ...parts]] of Object.entries(FAULTS)) {
  test(`${name} is found before anything runs`, async (p) => {
    p.build(name === "an empty builder" ? "" : ts`sh‹touch ran›; ${body}`);
    await p.refuses("run", ...parts);
    assertEquals(p.has("ran"), false);
  });
}

test("an input from a builder that is not called warns, and names it", async (p) => {
  p.buildfile(ts`export const gen = graph(() => sh‹touch #{output("g")}›);
    export const build = graph(() => sh‹cp #{input("g")} #{output("h")}›);`);
  await p.run("gen");
  includes((await p.run()).err, "g was last written by gen:g", "Call gen()");
});

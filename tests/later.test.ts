// Steps that are declared while the run is under way.
import { assertEquals } from "@std/assert";
import { includes, isAlive, lacks, test, ts, until } from "./support/project.ts";
import { IDLE } from "./support/watch_histories.ts";

const SPLIT = ts`const split = sh‹for n in $(cat #{input("names")}); do echo $n > #{output("parts/")}$n; done›;`;
const COPY = ts`const done = later(split, () =>
  glob("parts/*").map((part) => sh‹cp #{input(part)} #{output(part.replace("parts", "done"))}›.tags("copy")));`;
const MERGE = ts`sh‹cat #{done} > #{output("all")}›;`;

function fanOut(p, rest = "") {
  p.build(SPLIT + COPY + MERGE + rest, { names: "a b" });
}

for (const jobs of ["-j1", "-j4"]) {
  test(`split, process and merge is right from nothing and after each change, with ${jobs}`, async (p) => {
    fanOut(p);
    assertEquals((await p.runs(["parts", "done/a", "done/b", "all"], jobs)).err, "");
    assertEquals(p.read("all"), "a\nb\n");
    assertEquals((await p.runs([], jobs)).having("fresh").length, 4);
    await p.flow("run -q");
    p.write({ names: "b c" });
    await p.runs(["parts", "done/c", "all"], jobs);
    assertEquals(p.read("all"), "b\nc\n");
    p.write({ names: "" });
    await p.runs(["parts", "all"], jobs);
    assertEquals(p.read("all"), "");
    p.write({ names: "a b" });
    await p.runs([], jobs);
    assertEquals(p.read("all"), "a\nb\n");
  });
}

test("what takes a later() is fresh while the steps that it stands for give the same files", async (p) => {
  p.build(SPLIT + ts`const done = later(split, () => sh‹cp #{input("parts/a")} #{output("a")}›);` + MERGE, {
    names: "a",
  });
  await p.run();
  p.write({ names: "a b" });
  await p.runs(["parts"]);
});

test("the new steps start while others are still at work", async (p) => {
  fanOut(p, ts`sh‹until [ -e all ]; do sleep 0.02; done›.timeout(60000);`);
  await p.run("-j2");
});

test("order, why, graph and describe show the steps where the source is fresh, and else one line", async (p) => {
  fanOut(p);
  const standingIn = ["build:parts", "build:later  (steps that are declared after build:parts)", "build:all"];
  assertEquals((await p.flow("order")).lines, standingIn);
  includes((await p.flow("why")).out, "build:later would run", "declared only once its source has run");
  includes((await p.flow("describe")).out, "cat '<build:later>'");
  assertEquals(p.has("parts"), false);
  await p.run();
  assertEquals((await p.flow("order")).lines, ["build:parts", "build:done/a", "build:done/b", "build:all"]);
  includes((await p.flow("describe")).out, "cat done/a done/b");
  includes((await p.flow("graph")).out, "done/b");
  p.remove("done/a");
  includes((await p.flow("why")).out, "build:done/a would be restored");
  p.write({ names: "c" });
  assertEquals((await p.flow("order")).lines, standingIn);
  lacks((await p.flow("graph")).out, "done/b");
  includes((await p.flow("why")).out, "build:all may run");
});

test("the new steps can be selected, also before they are known", async (p) => {
  fanOut(p);
  await p.runs(["parts", "done/a"], "done/a");
  await p.runs(["done/b"], "--one build:done/b");
  p.write({ names: "a b c d" });
  await p.runs(["parts", "done/c"], "--tag copy --exclude done/d");
  await p.refuses("run --one all", "needs the outputs of build:done/d");
  await p.runs(["done/d"], "build:later");
  await p.runs(["all"], "--one all");
  await p.runs(["done/c", "all"], "-B --from done/c");
  await p.refuses("run done/x", "no target is named done/x");
  p.write({ names: "e" });
  includes((await p.run("done/x", { code: 1 })).err, "no target is named done/x");
  await p.refuses("run biuld", "Did you mean build?");
});

test("delete, delete --stale and redo take in the new steps", async (p) => {
  fanOut(p);
  await p.run();
  p.write({ names: "a c" });
  includes((await p.flow("delete --stale")).err, "all files of build are kept");
  assertEquals(p.list("done"), ["a", "b"]);
  await p.flow("redo -y");
  assertEquals([p.list("done"), p.read("all")], [["a", "c"], "a\nc\n"]);
  p.write({ names: "a" });
  await p.run();
  await p.flow("delete --stale");
  assertEquals(p.list("done"), ["a"]);
  assertEquals((await p.flow("redo -y --json done/a")).having("ran"), ["done/a"]);
  includes((await p.flow("delete -n")).out, "build:done/a would be undone");
  await p.flow("delete");
  assertEquals(["parts", "done", "all"].filter((name) => p.has(name)), []);
  lacks((await p.flow("delete")).err, "warning");
});

test("a later() gets its source's value, may hold another, and gives its own", async (p) => {
  p.build(ts`const double = step("double", (_ctx, n) => n * 2);
    const outer = sh‹echo "x 'y z'"›.words();
    const tree = later({ sizes: sh‹echo 1 2›.words() }, ({ sizes }) =>
      sizes.map((size) => later(double(Number(size)), (n) => [double(n + param("more", 0)), outer])));
    step("show", (_ctx, all) => console.log(JSON.stringify(all)))(tree);`);
  assertEquals(JSON.parse((await p.flow("run -s more=1")).out), [[6, ["x", "y z"]], [10, ["x", "y z"]]]);
  includes((await p.flow("run mroe=1", { code: 1 })).err, "Did you mean more?");
});

test("cached functions in and around a later() stay fresh, and follow the value", async (p) => {
  p.build(
    `const read = step("read", (ctx) => Deno.readTextFileSync(ctx.inputs[0]));
    const other = read().inputs("other").alias("other");
    const write = later(read().inputs("in"), (text) =>
      step("write", (_ctx, more) => Deno.writeTextFileSync("out", text + more))(other).outputs("out"));
    step("check", () => 1)(write).cache();`,
    { in: "1", other: "o" },
  );
  await p.runs(["other", "read", "out", "check"]);
  await p.runs([], "-j1");
  await p.flow("run -q");
  p.write({ in: "2" });
  await p.runs(["read", "out", "check"]);
  assertEquals(p.read("out"), "2o");
});

/** Ways in which a value that no step yields reaches a function step, `write`. */
const PLAIN_VALUES = {
  "a later()": "write(later(word, (text) => text))",
  "a record from a later()": "write(later(word, (text) => ({ text, word: other })))",
  "the names in a record from a later()": "write(later(word, (text) => ({ [text]: other })))",
  "a later() in a later()": "write(later(other, () => later(word, (text) => text)))",
  "a later() that goes through a graph": "graph((value) => write(value))(later(word, (text) => text))",
  "a graph in a graph": "write(graph(() => inner())())",
  "a graph that is given to a graph": "graph((value) => write(value))(inner())",
  "a graph that the module calls": "step('peek', () => Deno.writeTextFileSync('out', early.result))().outputs('out')",
  "a function from a graph": "write(maker())",
  "a function from a later()": "write(later(word, (text) => () => text))",
  "a function in a graph's result": "write(maker().result)",
  "its own glob()": "step('peek', () => Deno.writeTextFileSync('out', glob('names/*').join()))().outputs('out')",
  "the result of a result": "step('peek', () => Deno.writeTextFileSync('out', deep.result.result))().outputs('out')",
};

for (const [what, call] of Object.entries(PLAIN_VALUES)) {
  test(`a function step follows the plain value of ${what}`, async (p) => {
    p.buildfile(
      ts`const save = step("save", (_, value) => Deno.writeTextFileSync("out", JSON.stringify(value.call ? value() : value)));
      const write = (value) => save(value).outputs("out");
      const inner = graph(() => glob("names/*").join());
      const outer = graph(() => inner());
      const maker = graph(() => { const names = glob("names/*"); return () => names.join(); });
      const early = ${call.includes("early") ? "inner()" : 0};
      export const build = graph(() => {
        const [word, other, deep] = [sh‹cat #{input("k")}›.text(), step("other", () => 1)(), ${
        call.includes("deep") ? "outer()" : 0
      }];
        ${call};
      });`,
    );
    for (const word of ["one", "two", "one"]) {
      await p.shell(`echo ${word} > k; rm -rf names; mkdir names; touch names/${word}`);
      await p.run();
      includes(p.read("out"), word);
    }
    lacks((await p.run()).having("ran").join(), "out");
  });
}

test("a function step beside graphs that each return the ones before them is keyed at once", async (p) => {
  p.buildfile(
    `const part = graph((n) => n < 2 ? [] : [part(n - 1), part(n - 2)]);
    export const build = graph(() => { part(60); step("note", () => Deno.writeTextFileSync("out", ""))().outputs("out"); });`,
  );
  await p.runs(["out"]);
  await p.runs([]);
});

test("paths that a graph among the inputs returns as text get a warning, and marked ones count", async (p) => {
  p.build(ts`sh‹cat s* > #{output("out")}›.observe(false).inputs(graph(() => glob("s*"))());`, { s: "1" });
  includes((await p.run()).err, "returns text, which is not taken for a file: s", "paths.map(input)");
  p.edit("buildfile.ts", 'glob("s*")', 'glob("s*").map(input)');
  assertEquals((await p.run()).err, "");
  p.write({ s: "2" });
  await p.runs(["out"]);
});

test("a graph is shared with a later(), and a service stays up for its steps", async (p) => {
  p.buildfile(ts`const tool = graph(() => sh‹echo t > #{output("tool")}›);
    export const build = graph(() => {
      const server = sh‹trap 'rm up; exit' TERM; touch up; echo ready; while :; do sleep 0.02; done›.service({ ready: /ready/ });
      const source = sh‹cp #{tool()} #{output("copy")}›.after(server);
      later(source, () => sh‹cat up #{tool()} > #{output("out")}›);
    });`);
  await p.run();
  assertEquals([p.read("out"), p.has("up")], ["t\n", false]);
});

test("a step that reads the new steps' files must wait for the later()", async (p) => {
  p.build(SPLIT + COPY + ts`sh‹cat done/* > #{output("all")} || true›.inputs("done/*");`, { names: "a" });
  includes((await p.run("", { code: 1 })).err, "build:all needs build:done/a", ".inputs(…) or .after(…)");
  p.remove("done");
  p.build(SPLIT + COPY + ts`sh‹cp #{input("done/a")} #{output("all")}›;`);
  await p.refuses("run", "If a step of a later() does");
  p.build(SPLIT + COPY + ts`sh‹cp #{input("done/a")} #{output("all")}›.after(done);`);
  await p.run();
  assertEquals(p.read("all"), "a\n");
});

test("a fault in a later() fails the run, and skips what takes it", async (p) => {
  const faults = [
    ['{ throw new Error("no good"); }', "no good"],
    [ts`sh‹touch #{output("all")}›`, "two steps write all"],
    [ts`sh‹cp #{input("absent")} #{output("x")}›`, "the input absent does not exist"],
    ["Promise.resolve()", "cannot be async"],
  ];
  for (const [body, message] of faults) {
    p.build(`${SPLIT} const done = later(split, () => ${body}); ${MERGE}`, { names: "a" });
    const result = await p.run("-k", { code: 1 });
    includes(result.err, "build:later failed", message, "buildfile.ts:2");
    assertEquals(result.statuses.all, "skipped");
  }
  p.build(ts`const done = later(sh‹false›.onFail("continue"), () => sh‹touch #{output("x")}›);`);
  assertEquals((await p.run("", { code: 1 })).statuses, { false: "failed", later: "skipped" });
});

test("a later() is opened anew in each run of a script", async (p) => {
  p.write({ names: "a" });
  await p.script(`const build = graph(() => { ${SPLIT} ${COPY} return done; });
    assertEquals((await build.run()).map(({ outputs }) => outputs[0]), ["done/a"]);
    Deno.writeTextFileSync("names", "b c");
    assertEquals((await build.run()).map(({ outputs }) => outputs[0]), ["done/b", "done/c"]);
    assertEquals(await later(step("one", () => 1)(), (n) => n + 1).run(), 2);`);
});

test("watch follows a later()'s source, its steps' inputs, and what its builder looks at", async (p) => {
  p.build(
    SPLIT + ts`later(split, () =>
      sh‹cat #{glob("parts/*", "extra/*").map(input)} #{input("end")} #{sh.raw(Deno.readTextFileSync("more"))} > #{output("all")}›);`,
    { names: "a", end: "1", more: "" },
  );
  const running = p.start("watch");
  const history = [
    [{}, "a\n1"],
    [{ names: "b c" }, "b\nc\n1"],
    [{ end: "2" }, "b\nc\n2"],
    [{ "extra/x": "x" }, "xb\nc\n2"],
    [{ more: "| tr b B" }, "xB\nc\n2"],
  ];
  for (const [files, expected] of history) {
    p.write(files);
    await until(async () => await Deno.readTextFile(p.path("all")).catch(() => {}) === expected, () => running.all);
    await until(() => running.all.endsWith(`${IDLE}\n`));
  }
});

test(
  "under watch a later()'s service stays up, and stops before another takes its place or once it is gone",
  async (p) => {
    p.build(
      ts`sh‹cp #{input("page")} #{output("out")}›;
    later(sh‹cat #{input("names")}›.words(), (names) => names.map((name) =>
      sh‹if kill -0 $(cat ../pid); then echo clash; fi; echo $$ > ../pid; echo up #{name}; exec sleep 100›
        .service({ ready: /up/ }).alias(name)));`,
      { page: "1", names: "a" },
    );
    const running = p.start("watch");
    const round = async (files, text) => {
      p.write(files);
      await running.waitFor(text);
      await running.waitFor(IDLE);
      return p.read("../pid");
    };
    const first = await round({}, "up a");
    assertEquals([await round({ page: "2" }, "page changed"), isAlive(first)], [first, true]);
    const second = await round({ names: "b" }, "up b");
    await round({ names: "" }, "names changed");
    assertEquals([isAlive(first), isAlive(second)], [false, false]);
    lacks(running.all, "clash");
  },
  { needs: ["/proc"] },
);

test("compdb has the commands of a later() once its source has run", async (p) => {
  p.build(
    ts`later(sh‹touch #{output("gen/")}a.c›, () => glob("gen/*.c").map((file) => sh‹true cc -c #{input(file)}›));`,
  );
  includes((await p.flow("compdb")).err, "its steps are left out");
  await p.run();
  assertEquals(JSON.parse((await p.flow("compdb -o -")).out).map(({ file }) => file), ["gen/a.c"]);
});

test("a record of steps in a command is refused with what to write", async (p) => {
  p.build(ts`sh‹cat #{later(sh‹true›, () => ({ a: sh‹touch #{output("a")}› }))}›;`);
  const { err } = await p.flow("run", { code: 1 });
  includes(err, "a record (a) cannot stand in a command", "Object.values");
  lacks(err, "isSource");
});

test("a merge that is seen to read a part which is gone warns, until that is removed", async (p) => {
  fanOut(p, ts`sh‹cat done/* > #{output("globbed")}›.inputs(done);`);
  assertEquals((await p.run()).err, "");
  p.write({ names: "a" });
  const warning = "warning: build:globbed: it reads done/b, which a step left that is not in this graph now. " +
    "`flow delete --stale` removes it.\n";
  for (let run = 0; run < 3; run++) assertEquals((await p.run()).err, warning);
  await p.flow("delete --stale");
  assertEquals((await p.run()).err, "");
  assertEquals(p.read("globbed"), "a\n");
});

test("a list of the parts that names one which is gone warns, and is made again once that is removed", async (p) => {
  fanOut(p, ts`sh‹ls -F done > #{output("listed")}›.inputs(done);`);
  await p.run();
  for (const [names, gone, listed] of [["a", "b", "a\n"], ["", "a", ""]]) {
    p.write({ names });
    includes((await p.run()).err, `build:listed: it reads done/${gone}, which a step left`);
    p.remove(`done/${gone}`);
    assertEquals((await p.run()).err, "");
    assertEquals(p.read("listed"), listed);
  }
});

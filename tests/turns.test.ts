// A step sees the world as it is in its turn, and leaves nothing of its own behind for the next.
import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts, until } from "./support/project.ts";

const APP = ts`export const build = graph(() => sh‹cp #{input("in")} #{output("out/app")}›);`;

test("clean and then build builds, and build and then clean cleans", async (p) => {
  p.buildfile(ts`${APP} export const clean = graph(() => sh‹: first; rm -rf out›);`, { in: "1" });
  for (const jobs of [1, 2, 2]) {
    await p.run(`-j${jobs} clean build`);
    assertEquals(p.read("out/app"), "1");
  }
  await p.run("build clean");
  assertEquals(p.has("out"), false);
});

test("an output that an earlier step removes while running beside it is there at the end", async (p) => {
  p.buildfile(
    ts`export const reset = graph(() => sh‹until test -e out/app; do sleep 0.01; done; until test -e go; do sleep 0.01; done; rm -r out›);
    export const build = graph(() => { const app = sh‹cp #{input("in")} #{output("out/app")}›; sh‹touch go›.outputs("go").after(app); });`,
    { in: "1" },
  );
  includes((await p.run("-j2 reset build")).out, '"ran":2,"fresh":0,"restored":1');
  assertEquals(p.read("out/app"), "1");
});

const HEADER = ts`sh‹cat n.h > #{output("app")}; echo app: n.h > #{depfile("app.d")}›;
  sh‹cp #{input("n.in")} #{output("n.h")}›;`;

for (const target of ["build", "app"]) {
  test(`a step that has read an output too early runs again in the same run of ${target}`, async (p) => {
    p.build(HEADER, { "n.in": "new", "n.h": "old" });
    includes(
      (await p.runs(["app", "n.h"], `-j1 ${target}`)).err,
      "reads n.h, an output of build:n.h",
      '.inputs("n.h")',
    );
    assertEquals(p.read("app"), "new");
    await p.runs([], target);
    p.write({ "n.in": "newer" });
    await p.run(target);
    assertEquals(p.read("app"), "newer");
  });
}

test("an input that links to an output waits for it, also where the link dangles or is a folder", async (p) => {
  p.build(
    ts`sh‹cat #{input("link")} #{input("through/b")} > #{output("all")}›;
    for (const name of ["a", "b"]) sh‹cp #{input("in")} #{output("gen/" + name)}›;`,
  );
  await p.shell("ln -s gen/a link; ln -s gen through");
  for (const text of ["1", "2"]) {
    p.write({ in: text });
    assertEquals([(await p.run("-j1 all")).err, p.read("all")], ["", text + text]);
  }
});

test("a step whose inputs link back to its own outputs becomes fresh", async (p) => {
  p.build(ts`sh‹cp pkg/in pkg/dist/out›.inputs("modules").outputs("pkg/dist/");`, { "pkg/in": "1" });
  await p.shell("mkdir modules; ln -s ../pkg modules/pkg");
  await p.run();
  await p.runs([]);
});

test("a run that has waited for its turn loads the buildfile only then", async (p) => {
  p.buildfile(
    ts`export const make = graph(() => sh‹touch started; while test -e hold; do sleep 0.01; done; printf 2 > src/b›);
    const sources = glob("src/*");
    export const join = graph(() => sh‹cat #{sources.map(input)} > #{output("out")}›);`,
    { "src/a": "1", hold: "" },
  );
  p.start("run make");
  await until(() => p.has("started"));
  const second = p.start("run join");
  await second.waitFor("waiting for another flow run");
  p.remove("hold");
  await second.done;
  assertEquals(p.read("out"), "12");
});

test("a step that changes its argument or the working folder does not change another's", async (p) => {
  p.build(
    ts`const rows = step("load", () => ({ list: [2, 1], seen: new Set() }))();
    const first = step("first", (_, { list, seen }) => { list.sort(); seen.add(1); process.chdir("sub"); })(rows);
    step("second", (_, { list, seen }) => Deno.writeTextFileSync("out", list + " " + seen.size))(rows).after(first);`,
    { "sub/keep": "" },
  );
  assertEquals([(await p.run()).err, p.read("out")], ["", "2,1 0"]);
});

for (
  const value of [
    "Temporal.PlainDate.from(day)",
    "new URLSearchParams({ day })",
    "new Headers({ day })",
    "new Error(day)",
    "new TextEncoder().encode(day).buffer",
    "new (class extends Map {})([[day, 1]])",
    "new (class { #day = day; toJSON() { return this.#day; } })()",
  ]
) {
  test(`the content of ${value} is in the key`, async (p) => {
    p.buildfile(ts`const save = step("save", () => Deno.writeTextFile("out", ""));
      const day = Deno.args.at(-1).endsWith("-j2") ? "2026-02-02" : "2026-01-01";
      export const build = graph(() => save(${value}).outputs("out"));`);
    await p.runs(["out"], "-j1");
    await p.runs([], "-j1");
    await p.runs(["out"], "-j2");
  });
}

test("a step with an argument that flow cannot see into runs every time, and says why", async (p) => {
  p.build(ts`class Day { #day = 1; get day() { return this.#day; } } step("use", () => {})(new Day()).cache();`);
  for (const _ of [1, 2]) includes((await p.runs(["use"])).err, "cannot see into the Day", "toJSON()");
  includes((await p.flow("why")).out, "cannot see into the Day");
});

test("an input() counts when it comes as a graph's result, or in a command inside a step", async (p) => {
  p.buildfile(
    ts`const sources = graph(() => ({ all: glob("src/*").map(input) }).all);
    export const build = graph(() => {
      sh‹cat #{sources()} > #{output("direct")}›;
      step("inner", async (ctx) => { await sh‹cat #{input("src/a")} > nested›.execute(ctx); })().outputs("nested");
    });`,
    { "src/a": "1" },
  );
  p.env.FLOW_OBSERVE = "off";
  await p.run();
  await p.runs([]);
  p.write({ "src/a": "2" });
  await p.runs(["direct", "nested"]);
});

test("config that was absent counts", async (p) => {
  p.buildfile(
    ts`const inner = graph(() => step("save", (ctx) => Deno.writeTextFile("out", ctx.config.zone ?? "none"))().outputs("out"));
    export const plain = graph(() => inner());
    export const zoned = graph(() => (param("zone", "north"), inner()));`,
  );
  for (const [target, text] of [["plain", "none"], ["zoned", "north"], ["plain", "none"]]) {
    await p.run(target);
    assertEquals(p.read("out"), text);
  }
});

test("two equal commands become one that says all that either says", async (p) => {
  p.build(ts`sh‹date > #{output("o")}›.tags("a"); sh‹date > #{output("o")}›.always().tags("b");`);
  for (const tag of ["a", "b"]) await p.runs(["o"], `--tag ${tag}`);
});

for (
  const [how, text] of Object.entries({
    "a builder with an argument": ts`export const ship = graph((file) => sh‹cp #{input(file)} live›);
      export const build = graph(() => ship(param("v", "a")));`,
    "two builders":
      ts`export const a = graph(() => sh‹cp #{input("a")} live›), b = graph(() => sh‹cat #{input("b")} > live›);
      export const build = graph(() => param("v", "a") === "a" ? a() : b());`,
    "the module level": ts`export default sh‹cp #{input(param("v", "a"))} live›;`,
  })
) {
  test(`a deployment through ${how} runs again on the way back`, async (p) => {
    p.buildfile(text, { a: "a", b: "b" });
    for (const version of ["a", "b", "a"]) await p.run(`v=${version}`);
    assertEquals(p.read("live"), "a");
    await p.runs([], "v=a");
  });
}

test("a secret is stored in no name, resource or value", async (p) => {
  p.env.TOKEN = "made-up-token";
  p.build(
    ts`const token = param("token");
    const write = sh‹true #{token}›.inputs("in").writes("db-" + token);
    sh‹true›.reads("db-" + token).cache().after(write);
    step("use", () => {})(step("bytes", () => ({ key: new TextEncoder().encode(token) }))().cache());`,
    { in: "", "flow.yaml": 'parameters: { token: "${TOKEN}" }' },
  );
  await p.run();
  const forms = `-e ${p.env.TOKEN} -e ${btoa(p.env.TOKEN).replaceAll("=", "")}`;
  lacks(await p.shell(`grep -rl ${forms} .flowcache || true`), ".flowcache");
});

test("a result that rests on an unknown file or database is not shared", async (p) => {
  Object.assign(p.env, { FLOW_REMOTE_CACHE: `file://${p.home}/shared`, FLOW_OBSERVE: "off" });
  p.build(ts`sh‹cat #{input("in")} | tr -d x >> all›.outputs("all"); sh‹cat db > #{output("report")}›.reads("db");`, {
    in: "new",
    all: "stale ",
    db: "first",
  });
  await p.run();
  await p.shell("mkdir ../two; cp buildfile.ts in ../two; printf second > ../two/db");
  await p.run("", { cwd: "../two" });
  assertEquals([p.read("../two/all"), p.read("../two/report")], ["new", "second"]);
});

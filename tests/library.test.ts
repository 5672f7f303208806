import { assertEquals } from "@std/assert";
import { includes, lacks, ROOT, test, ts, until } from "./support/project.ts";

const ADD = ts`const calls = []; const add = step("add", (_, n, by = 1) => (calls.push(n), n + by));`;

test("values flow through arguments, arrays and records", (p) =>
  p.script(ts`${ADD}
    const sum = step("sum", (_, terms, { start }, ...rest) => [...terms, ...rest].reduce((a, b) => a + b, start));
    const a = add(0);
    assertEquals(await sum([a, 2], { start: add(a, 10) }, a, 100).run(), 115);
    assertEquals(calls, [0, 1]);`));

test("a step runs only what it needs, and keeps its value", (p) =>
  p.script(ts`${ADD}
    const a = add(0), b = add(a), c = add(50);
    assertEquals(await Promise.all([b.run(), add(a, 5).run()]), [2, 6]);
    assertEquals(await b.run(), 2);
    assertEquals(calls, [0, 1, 1]);
    await b.run({ force: true });
    assertEquals(calls, [0, 1, 1, 0, 1]);`));

test("a script's second run notices a changed file", (p) =>
  p.script(ts`
    Deno.writeTextFileSync("in", "one");
    const shout = step("shout", (_, text) => text.toUpperCase())(sh‹cat #{input("in")}›.text());
    assertEquals(await shout.run(), "ONE");
    Deno.writeTextFileSync("in", "two");
    assertEquals(await shout.run(), "TWO");`));

test("a script that caches nothing leaves no cache, and says nothing when quiet", async (p) => {
  const { out } = await p.script(ts`${ADD} await add(1).run({ quiet: true });`);
  assertEquals([out, p.has(".flowcache")], ["", false]);
});

test("alias and after give names and order", async (p) => {
  const { lines } = await p.script(ts`${ADD}
    const late = add(5).alias("late"), last = add(add(0)).after(late, "first");
    add(9).alias("first");
    assertEquals(last.getExecutionOrder().map((s) => s.name), ["late", "add", "first", "add#2"]);
    last.printExecutionOrder();`);
  assertEquals(lines, ["late", "add", "first", "add#2"]);
});

test("a subclass is configured, set up and executed", (p) =>
  p.script(ts`
    const events = [];
    class Greet extends Step {
      #name;
      configure(config) { this.#name = config.user; events.push("configure"); }
      setup() { events.push("setup"); }
      execute(ctx, mark) {
        ctx.defer(() => events.push("outer")); ctx.defer(() => events.push("inner"));
        return ‹#{ctx.name} #{this.#name} #{ctx.config.user}#{mark}›;
      }
    }
    const built = graph(() => new Greet("!"), { name: "hi" }).with({ config: { user: "ada" } })();
    assertEquals(events, ["configure"]);
    assertEquals(await built.run(), "hi:Greet ada ada!");
    assertEquals(events, ["configure", "setup", "inner", "outer"]);`));

test("graphs take arguments, nest, and return steps, tuples and records", (p) =>
  p.script(ts`${ADD}
    const inner = graph((n) => add(n));
    const twice = graph((n) => { const first = inner.with({ namespace: "first" })(n); return [first, add(first)]; });
    assertEquals(await twice(0).run(), [1, 2]);
    assertEquals(twice(0).getExecutionOrder().map((s) => s.name), ["first:add", "add"]);
    const record = graph(() => ({ a: add(10), deep: { b: inner(20), plain: "x" } }));
    assertEquals(await record.run(), { a: 11, deep: { b: 21, plain: "x" } });
    assertEquals(record.getExecutionOrder().map((s) => s.name), ["a", "deep:b:add"]);`));

test("equal calls share a graph; other arguments, config or namespace do not", (p) =>
  p.script(ts`${ADD}
    const inner = graph((options) => add(options.n), { name: "inner" });
    const all = graph(() => [
      inner({ n: 1, m: [2] }), inner({ m: [2], n: 1 }), inner({ n: 2 }),
      inner.with({ config: { x: 1 } })({ n: 2 }), inner.with({ namespace: "own" })({ n: 2 }),
    ]);
    assertEquals(await all.run(), [2, 2, 3, 3, 3]);
    assertEquals(all.getExecutionOrder().map((s) => s.name), ["inner:add", "inner#2:add", "inner#3:add", "own:add"]);`));

test("config is inherited, merged and converted", (p) =>
  p.script(ts`
    const read = step("read", (ctx) => ({ ...ctx.config }));
    const leaf = graph(() => [param("n", 1), param("region"), read()]);
    const top = graph((region) => (param("region", region), leaf.with({ config: { n: "7" } })()));
    assertEquals(await top.with({ config: { n: 3, k: true } })("eu").run(), [7, "eu", { n: 7, k: true, region: "eu" }]);
    assertEquals((await top.with({ config: { n: 3, k: true } })("us").run())[1], "us");
    assertThrows(() => leaf(), FlowError, "the parameter region is required");`));

test("validators check a literal at once, and another step's value before the call", async (p) => {
  await p.shell(
    `mkdir node_modules; cp -RL ${ROOT}/node_modules/zod node_modules; echo '{"dependencies":{"zod":"*"}}' > package.json`,
  );
  await p.script(ts`import { z } from "zod";
    let calls = 0;
    const repeat = step("repeat", (_, text, { times }) => (calls++, text.repeat(times)), {
      args: [z.string(), z.object({ times: z.number().int().default(2) })],
    });
    assertThrows(() => repeat("a", { times: 1.5 }), FlowError, "argument 2 of repeat is not valid: times:");
    await assertRejects(() => repeat(step("five", () => 5)(), {}).run(), StepFailedError, "argument 1 of repeat");
    assertEquals(calls, 0);
    assertEquals(await repeat("a", {}).run(), "aa");`);
});

test("a failure carries the step, its arguments and the cause", (p) =>
  p.script(ts`${ADD}
    const cause = new RangeError("no");
    const bad = step("bad", () => { throw cause; })(add(1), { list: [add(2)] });
    const error = await assertRejects(() => add(bad).run(), StepFailedError, "bad failed: no");
    assertEquals([error.step === bad, error.args, error.cause === cause], [true, [2, { list: [3] }], true]);
    assertEquals(error instanceof FlowError, true);`));

test("a loop is refused before anything runs", (p) =>
  p.script(ts`${ADD}
    const a = add(0).alias("a"), b = add(a).alias("b");
    a.after(b, add(7));
    assertEquals((await assertRejects(() => b.run(), CycleError)).cycle, ["a", "b", "a"]);
    assertEquals(calls, []);`));

test("a command yields its status, output and files", (p) =>
  p.script(ts`
    Deno.mkdirSync("sub");
    const result = await sh‹echo "$WORD"; pwd >&2; touch #{output("out/x")}; exit 3›.env({ WORD: "hi" }).cwd("sub").expect(3).run();
    assertEquals(result, { code: 3, stdout: "hi\n", stderr: Deno.cwd() + "/sub\n", outputs: ["out/x"] });
    assertEquals((await sh‹exit 9›.expect("any").run()).code, 9);
    await assertRejects(() => sh‹true›.expect(1).run(), StepFailedError, "status 0, not 1");`));

test("a step can run a command, or a whole graph, inside itself", async (p) => {
  const { out } = await p.script(ts`
    const outer = step("outer", async (ctx) => {
      await sh‹echo inner > #{output("x")}›.run({ jobs: 1 });
      return (await sh‹cat x›.execute(ctx)).stdout;
    });
    assertEquals(await outer().cache().run({ jobs: 1 }), "inner\n");`);
  includes(out, "» outer");
});

test("select, delete and redo work from a script", (p) =>
  p.script(ts`
    const events = [];
    class Thing extends Step {
      execute(_, name) { events.push("make " + name); return name; }
      existing(_, name) { return name; }
      delete(_, name) { events.push("drop " + name); }
    }
    const all = graph(() => { const a = new Thing("a"), b = new Thing("b", a); return { a, b, c: new Thing("c", b) }; })();
    await all.run({ select: { exclude: ["c"] } });
    assertEquals(await all.redo({ select: { from: ["b"] } }), { a: "a", b: "b", c: "c" });
    await all.delete();
    assertEquals(events.join(), "make a,make b,drop c,drop b,make b,make c,drop c,drop b,drop a");`));

test("a signal option stops a run, and Ctrl-C ends a script", async (p) => {
  await p.script(ts`
    const controller = new AbortController();
    const wait = step("wait", (ctx) => new Promise((resolve) => { ctx.signal.onabort = resolve; controller.abort(new Error("enough")); }));
    await assertRejects(() => wait().run({ signal: controller.signal }), Error, "enough");`);
  const running = p.startScript(ts`await sh‹touch started; sleep 100›.run(); console.log("went on");`);
  await until(() => p.has("started"));
  assertEquals((await running.kill("SIGINT")).code, 130);
  lacks(running.out, "went on");
});

test("setColor and flow.yaml reach a script", async (p) => {
  p.write({ "flow.yaml": "parameters: { n: 4 }" });
  const { out } = await p.script(ts`import { setColor } from "flow"; ${ADD}
    setColor(true); assertEquals(await add(param("n", 0)).alias("bright").run(), 5);
    setColor(false); await add(0).alias("plain").run();`);
  includes(out, "\x1b[32mran", "\nran      plain");
});

test("the package exports what it means to keep, and no more", async (p) => {
  const { lines } = await p.script(ts`import * as flow from "flow"; import * as more from "flow/sql";
    console.log(Object.keys(flow).join(" ")); console.log(Object.keys(more).join(" "));
    console.log(Object.getOwnPropertyNames(Step.prototype).sort().join(" "));`);
  assertEquals(lines, [
    "Command CycleError FlowError Step StepFailedError args depfile glob graph input later output outputOf param setColor sh step words",
    "addColumns addColumnsSql column createTable createTableSql database mapToNewColumns mapToNewTable sql table",
    "after alias always cache constructor env getExecutionOrder incremental inputs isSource name onFail outputs pool " +
    "printExecutionOrder reads resources retry run tags timeout writes",
  ]);
});

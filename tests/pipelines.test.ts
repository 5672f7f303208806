import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

const DIAMOND = ts`
  const pass = step("pass", (_, ...values) => values.join("+"));
  const sides = graph((top) => ({ left: pass(top, "l").cache().tags("quick"), right: pass(top, "r").cache() }));
  export const build = graph(() => {
    const top = pass("t").cache(), mid = sides(top);
    return { top, mid, bottom: step("show", (_, v) => console.log(v.left, v.right))(mid), apart: pass("a") };
  });`;

test("selectors add up, and --exclude takes away", async (p) => {
  p.buildfile(DIAMOND);
  for (
    const [line, expected] of Object.entries({
      "mid:left": "top mid:left",
      "mid": "top mid:left mid:right",
      "--one mid": "mid:left mid:right",
      "--one build:bottom --one apart": "bottom apart",
      "--from mid:right": "mid:right bottom",
      "--tag quick --one apart": "top mid:left apart",
      "build --from top --exclude mid": "top bottom",
    })
  ) {
    assertEquals((await p.flow(`order ${line}`)).lines.join(" ").replaceAll("build:", ""), expected, line);
    assertEquals(JSON.parse((await p.flow(`describe --json ${line}`)).out).length, expected.split(" ").length);
  }
  await p.refuses("run --from botom", "Did you mean bottom?");
  await p.refuses("graph --tag qick", "Did you mean quick?");
});

test("an unselected step's value comes from its record, or it must run first", async (p) => {
  p.buildfile(DIAMOND);
  await p.refuses("run --one bottom", "build:mid:left, which must run first");
  await p.run("mid");
  assertEquals((await p.flow("run -s --one bottom")).out, "t+l t+r\n");
});

const THINGS = ts`
  class Thing extends Step {
    setup(ctx) { console.log("setup", ctx.name); if (ctx.config.bad && ctx.name.endsWith("b")) throw new Error("bad setting"); }
    exists(_, name) { return glob(name).length > 0; }
    existing(_, name) { return name; }
    execute(_, name) { console.log("make", name); Deno.writeTextFileSync(name, ""); return name; }
    delete(_, name) { console.log("drop", name); Deno.removeSync(name); }
    describe(_, name, before) { return { "make.py": "make(" + name + ", " + before + ")" }; }
  }
  export const build = graph(() => {
    param("bad", false);
    const a = new Thing("a"), b = new Thing("b", a);
    return { a, b, c: sh‹cp #{b} #{output("out/c")}› };
  });`;

test("setup runs for every step before any executes, and exists skips", async (p) => {
  p.buildfile(THINGS);
  includes((await p.flow("run bad=true", { code: 1 })).err, "build:b failed: bad setting");
  assertEquals(p.has("a"), false);
  p.write({ a: "" });
  await p.runs(["b", "c"]);
});

test("delete undoes in reverse, and asks before it loses anything", async (p) => {
  p.buildfile(THINGS);
  await p.run();
  await p.refuses("delete", "cannot restore", "build:a", "--yes");
  includes((await p.flow("delete -n")).out, "build:c would be undone");
  assertEquals(p.has("out/c"), true);
  await p.flow("delete c");
  assertEquals([p.has("out"), p.has("b")], [false, true]);
  assertEquals((await p.run()).having("restored"), ["c"]);
  includes((await p.flow("delete --yes")).out, /deleted +build:c[^]*drop b[^]*drop a/);
});

test("deleting an edited output needs --yes", async (p) => {
  p.build(ts`sh‹touch #{output("o")}›;`);
  await p.run();
  p.write({ o: "edited" });
  await p.refuses("delete", "o, which was edited");
  assertEquals(p.read("o"), "edited");
});

test("redo deletes the named step alone, and runs it without the cache", async (p) => {
  p.buildfile(THINGS);
  await p.run();
  assertEquals((await p.flow("redo c --json")).statuses, { c: "ran" });
  await p.refuses("redo b", "--yes");
  const result = await p.flow("redo --from b --yes --json");
  assertEquals(result.statuses, { b: "ran", c: "ran" });
  lacks(result.err, "drop a");
});

test("describe prints commands, scripts, files and edges, and runs nothing", async (p) => {
  p.buildfile(THINGS);
  includes((await p.flow("describe")).out, "make(b, a)", "cp b out/c", "outputs: out/c", "needs: build:b");
  await p.flow("describe --out said");
  assertEquals([p.read("said/build_c.command.sh"), p.read("said/build_b.make.py")], ["cp b out/c\n", "make(b, a)\n"]);
  assertEquals(p.list("."), ["buildfile.ts", "said"]);
});

test("check builds every graph, runs setup and checks types", async (p) => {
  const good = ts`import { join } from "@std/path"; import { readFileSync } from "node:fs";
    export const check = graph(() => step("n", (_, n: number) => n)(1));`;
  p.buildfile(good);
  includes((await p.flow("check")).all, "ok check", "ok types", "`flow run check`");
  p.edit("buildfile.ts", "(1)", '("one")');
  await p.refuses("check", "type errors", "buildfile.ts:3");
  p.buildfile(ts`${good} class Bad extends Step { override setup() { throw new Error("no key"); } execute() {} }
    export const other = graph(() => new Bad());`);
  includes((await p.flow("check", { code: 1 })).err, "other:Bad failed: no key");
  p.buildfile(ts`${good} export const other = graph(() => sh‹cat #{input("gone")}›);`);
  await p.refuses("check", "gone does not exist");
});

test("onFail continue lets the run go on, but not the steps that take from it", async (p) => {
  p.build(ts`const bad = sh‹false #{output("x")}›.onFail("continue");
    return { bad, after: sh‹true›.after(bad), takes: sh‹cat #{bad}›, later: sh‹true›.after("after") };`);
  assertEquals((await p.run("-j1", { code: 1 })).statuses, {
    bad: "failed",
    after: "ran",
    takes: "skipped",
    later: "ran",
  });
});

test("run arguments count only for a step that reads them", async (p) => {
  p.build(ts`step("dates", (ctx) => console.log(ctx.runArguments.startDate, ctx.runArguments.endDate))().cache();
    step("full", (ctx) => ctx.runArguments.fullLoad)().cache();`);
  // A zone in which it is about noon, so that the day cannot end during the test.
  const hours = 12 - new Date().getUTCHours();
  const env = { TZ: `Etc/GMT${hours > 0 ? "-" : "+"}${Math.abs(hours)}` };
  const yesterday = new Date(Date.now() + hours * 36e5 - 864e5).toISOString().slice(0, 10);
  includes((await p.run("", { env })).err, `${yesterday} ${yesterday}`);
  await p.runs(["full"], "--full-load", { env });
  includes((await p.runs(["dates"], "--start-date 2024-02-29 --end-date=2024-03-01")).err, "2024-02-29 2024-03-01");
  await p.refuses("run --start-date 2023-02-29", "a date of the calendar");
  await p.refuses("run --end-date 01/02/2024", "YYYY-MM-DD");
  await p.refuses("run --start-date 2024-02-02 --end-date 2024-02-01", "is after");
});

test("phases and log levels reach the screen and the log file", async (p) => {
  p.build(ts`step("load", async (ctx) => {
      ctx.phases(["Open", "Load arenas", "Close"]);
      await ctx.phase("Open", () => ctx.progress(1, 2));
      await ctx.phase("Load arenas", () => { for (const level of ["debug", "info", "warn", "error"]) ctx.log[level]("at " + level); });
    })().cache();
    sh‹printf '\033[31mred\033[0m\n'›.quiet().cache().alias("paint");`);
  const { out, err } = await p.flow("run --color");
  includes(out, /\[2\/3\] Load arenas \d+ms/, "at info");
  includes(err, "at warn", "at error");
  lacks(out, "at debug");
  await p.runs([]);
  const log = (await p.flow("log")).out;
  includes(log, "build:load | debug: at debug", "build:paint | red");
  lacks(log, "\x1b");
  includes((await p.flow("run load -dB")).out, "at debug");
  includes((await p.flow("log paint")).out, /^\$ printf.*\nred\nran in/);
  await p.refuses("log piant", "Did you mean paint?");
});

test("logs are bounded in number", async (p) => {
  p.build(
    ts`sh‹true›;`,
    Object.fromEntries(Array.from({ length: 30 }, (_, at) => [`.flowcache/logs/1999-${at}.log`, ""])),
  );
  await p.run();
  assertEquals(p.list(".flowcache/logs").length, 20);
  includes((await p.flow("log")).out, "$ true");
});

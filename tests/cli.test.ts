import { assert, assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

const TWO = ts`
  export const build = graph(() => {
    const a = sh‹echo #{param("word", "hi")} #{param("n", 1)} > #{output("out/a")}›.alias("first");
    return sh‹cp #{a} #{output("out/b")}›;
  }, { description: "Make two files" });
  export const check = graph(() => sh‹echo checked #{param("strict", false) && "strictly"}›);
  export const deploy = graph(() => sh‹echo #{param("host")}›);
  export const each = graph((name) => sh‹echo #{name}›);`;

test("a target is an export, a step, a namespace or an output", async (p) => {
  p.buildfile(TWO, { "sub/x": "" });
  for (const target of ["first", "build:first", "out/a", "./out/a"]) {
    assertEquals(Object.keys((await p.run(target)).statuses), ["first"]);
  }
  assertEquals(Object.keys((await p.run("../out/b", { cwd: "sub" })).statuses), ["first", "out/b"]);
  assertEquals(Object.keys((await p.run("check first")).statuses).sort(), ["check:echo checked", "first"]);
  includes((await p.flow("")).out, "2 fresh");
});

test("the default export comes before build, and steps and variants can be exported", async (p) => {
  p.buildfile(ts`export const build = graph(() => sh‹echo #{param("mode", "debug")}›.alias("say"));
    export const release = build.with({ config: { mode: "release" } });
    export const lint = sh‹echo linted›;
    export default graph(() => sh‹echo by default›);`);
  assertEquals((await p.flow("-s")).out, "by default\n");
  assertEquals((await p.flow("order release build lint")).lines, ["lint", "release:say", "build:say"]);
  assertEquals((await p.flow("run release -s mode=other")).out, "release\n");
});

test("flags go anywhere, as in make", async (p) => {
  p.buildfile(TWO);
  await p.flow("-C project -kj4 run --jobs=2 word=a=b -s", { cwd: ".." });
  assertEquals(p.read("out/b"), "a=b 1\n");
  await p.flow("run -j build -f project/buildfile.ts -q word=a=b", { cwd: ".." });
  await p.runs(["first", "out/b"], "-B word=a=b");
});

test("-n and -q and order run and record nothing", async (p) => {
  p.buildfile(TWO);
  includes((await p.flow("-n")).out, "echo hi 1 > out/a\n", "cp out/a out/b\n");
  assertEquals((await p.flow("-q", { code: 1 })).all, "");
  await p.flow("order");
  assertEquals(p.list("."), ["buildfile.ts"]);
  await p.run();
  await p.flow("-q");
  await p.flow("-n n=2");
  await p.runs(["first", "out/b"], "n=2");
});

test("list shows targets, descriptions and parameters", async (p) => {
  p.buildfile(TWO);
  includes(
    (await p.flow("list")).out,
    /build +Make two files \(default\)/,
    "word=hi",
    "n=1",
    "host=(required)",
    /each +\(takes arg/,
  );
  const { targets } = JSON.parse((await p.flow("list --json")).out);
  assertEquals(targets[1].parameters, [{ name: "strict", required: false, default: false, value: false }]);
});

test("wrong usage gets a short message and a suggestion", async (p) => {
  await p.refuses("run", "no buildfile.ts", "flow init");
  p.buildfile(TWO);
  await p.refuses("build", "`flow run build`");
  await p.refuses("rnu", "Did you mean run?");
  await p.refuses("run biuld", "Did you mean build?");
  await p.refuses("run frist", "Did you mean first?");
  await p.refuses("run --keepgoing", "Did you mean --keep-going?");
  await p.refuses("run -x", "unknown flag -x");
  await p.refuses("order -k", "does not take --keep-going");
  await p.refuses("run -j0", "at least 1");
  await p.refuses("run --one", "needs a value");
  await p.refuses("run wrod=1", "Did you mean word?");
  await p.refuses("run n=many", "must be a number");
  await p.refuses("run deploy", "host is required", "buildfile.ts:8");
  await p.refuses("run each", "takes arguments");
  await p.refuses("-C nowhere", "no folder nowhere");
  await p.refuses("cache stat", "Did you mean stats?");
  await p.flow("run strict=true");
  includes((await p.flow("run", { env: { FLOW_PARAM_WORD: "x" } })).err, "FLOW_PARAM_WORD is ignored");
});

test("a buildfile that cannot load is reported with its place", async (p) => {
  p.buildfile("const x = ;");
  await p.refuses("run", "buildfile.ts:2");
  p.buildfile('import "./helper.ts";', { "helper.ts": '\n\nthrow new Error("broken");' });
  await p.refuses("list", "broken", "helper.ts:3");
  p.buildfile('import "./missing.ts";');
  await p.refuses("run", "missing.ts", "buildfile.ts:2");
  p.buildfile('import { grpah } from "flow"; grpah();');
  await p.refuses("run", "Did you mean graph?");
  p.buildfile('import "left-pad";');
  await p.refuses("run", "left-pad", "node_modules");
  p.buildfile("");
  await p.refuses("run", "exports no target");
});

test("every command has help with an example", async (p) => {
  const { out } = await p.flow("--help");
  const commands = Array.from(out.split("Commands:")[1].split("\n\n")[0].matchAll(/^ {2}(\w+)/gm), ([, name]) => name);
  assert(commands.length > 15);
  for (const name of commands) {
    includes((await p.flow(`${name} --help`)).out, `Usage:\n  flow ${name}`, /Example:\n.*flow /);
  }
  includes((await p.flow("--version")).out, /^flow \d+\.\d+\.\d+\n$/);
});

test("--json prints only JSON on standard output", async (p) => {
  p.build(ts`console.log("building"); step("talk", () => console.log("talking"))();
    sh‹echo asking›.interactive(); sh‹echo failing; exit 1›.alias("bad").after("talk", "echo asking"); sh‹true›.after("bad");`);
  const result = await p.run("", { code: 1 });
  const { ms: _, ...summary } = JSON.parse(result.lines.at(-1));
  assertEquals(summary, { type: "summary", ran: 2, fresh: 0, restored: 0, failed: 1, skipped: 1 });
  assertEquals(result.having("failed"), ["bad"]);
  includes(result.err, "building", "talking", "asking", "failing");
});

test("colour follows the flags and the environment", async (p) => {
  p.build(ts`sh‹true›;`);
  const cases = [["", {}, false], ["--color", { NO_COLOR: "1" }, true], ["", { FORCE_COLOR: "1" }, true], [
    "--no-color",
    { FORCE_COLOR: "1" },
    false,
  ]];
  for (const [flag, env, isOn] of cases) {
    assertEquals((await p.flow(`run ${flag}`, { env })).all.includes("\x1b"), isOn);
  }
});

test("parallel steps never mix their lines", async (p) => {
  p.build(ts`
    for (const name of ["a", "b"]) sh‹touch #{name}; until test -e a -a -e b -a -e c; do sleep 0.01; done
      for i in 1 2 3; do printf #{name}; sleep 0.03; echo $i; done›;
    step("c", async () => {
      Deno.writeTextFileSync("c", "");
      for (const i of [1, 2, 3]) { await new Promise((resolve) => setTimeout(resolve, 20)); console.log("c%d", i); }
    })();`);
  includes((await p.flow("run -j3")).out, "a1\na2\na3\n", "b1\nb2\nb3\n", "c1\nc2\nc3\n");
});

test("a step that runs alone streams live", async (p) => {
  p.build(ts`sh‹echo early; printf dots; until test -e go; do sleep 0.01; done›;`);
  const running = p.start("run");
  await running.waitFor("early\ndots");
  p.write({ go: "" });
  assertEquals((await running.done).code, 0);
});

test("the failure comes last, with its command and output", async (p) => {
  p.build(ts`sh‹echo why; until test -e began; do sleep 0.01; done; exit 3›.quiet().alias("bad");
    sh‹touch began; until grep -q ^failed log; do sleep 0.01; done; echo finished›.alias("slow");
    sh‹touch late›.after("slow"); sh‹echo hidden›.quiet();`);
  const all = await p.shell("$FLOW run -j3 > log 2>&1 || echo status $? >> log; cat log");
  includes(
    all,
    "finished",
    /error: build:bad failed: the command exited with status 3\n {2}buildfile.ts:2\n {2}\$ echo why.*\nwhy\nstatus 1\n$/,
  );
  lacks(all, "hidden\n");
  assertEquals(p.has("late"), false);
  await p.run("-k", { code: 1 });
  assertEquals(p.has("late"), true);
});

test("a function's failure shows the user's frames alone", async (p) => {
  p.build(ts`step("parse", () => {
    JSON.parse("{"); })();`);
  const { err } = await p.flow("run", { code: 1 });
  includes(err, "build:parse failed: SyntaxError", "buildfile.ts:3");
  lacks(err, "dist/", "chunk");
});

test("only an interactive step gets standard input", async (p) => {
  p.build(ts`sh‹cat > closed›.alias("first"); sh‹cat > open›.interactive().after("first");`);
  await p.flow("run", { stdin: "typed" });
  assertEquals([p.read("closed"), p.read("open")], ["", "typed"]);
});

test("on GitHub Actions output is grouped and a failure is an annotation", async (p) => {
  p.build(ts`sh‹echo fine›.alias("good"); step("a,b", () => { throw new Error("50%\nbad"); })().after("good");`);
  const { out } = await p.flow("run", { code: 1, env: { GITHUB_ACTIONS: "true" } });
  includes(
    out,
    "::group::build:good\nfine\n::endgroup::\n",
    "::error file=buildfile.ts,line=2,title=build%3Aa%2Cb failed::50%25%0Abad\n",
  );
});

test("many fresh steps are one line", async (p) => {
  p.build(ts`for (let i = 0; i < 30; i++) sh‹touch #{output("out/" + i)}›;`);
  await p.run();
  includes((await p.flow("run")).all, /^30 fresh in \S+\n$/);
});

test("common slips get their cure", async (p) => {
  p.buildfile(ts`export const build = () => sh‹true›;`);
  await p.refuses("run", "build is a plain function", "graph(() =>");
  p.build(ts`sh‹cat #{input("src/*")}›;`);
  await p.refuses("run", "input() is never a glob");
  p.build(ts`sh‹echo #{param("region", "eu")}›;`, { "flow.yaml": "profiles: { dev: { parameters: { regoin: us } } }" });
  includes((await p.flow("check")).err, "profiles.dev.parameters.regoin", "Did you mean region?");
  includes((await p.flow("delete")).err, "nothing to delete");
});

test("describe with both --json and --out writes the files, and prints JSON alone", async (p) => {
  p.buildfile(TWO);
  assertEquals(JSON.parse((await p.flow("describe first --json --out scripts")).out)[0].name, "build:first");
  includes(p.read("scripts/build_first.command.sh"), "echo hi");
});

test("-v is not taken for a build that has succeeded", async (p) => {
  p.buildfile(TWO);
  for (const line of ["run -v", "-C . -v"]) await p.refuses(line, "-v prints flow's version", "use -d");
  for (const line of ["-v", "run --version"]) includes((await p.flow(line)).out, "flow 0.");
});

test("a flag that has no effect is named in a warning, and the command goes on", async (p) => {
  p.buildfile(TWO);
  const cases = {
    "order -j2": "-j has no effect with flow order",
    "run -n --trace t.json": "--trace has no effect with -n",
    "run -n --remote-cache file:../c": "--remote-cache has no effect with -n",
    "redo -n --shuffle": "--shuffle has no effect with -n",
    "delete -n -y": "-y has no effect with -n",
    "delete --all --full-load": "--full-load has no effect with --all",
    "list --color --no-color": "--color has no effect with --no-color",
    "run --remote-read-only": "--remote-read-only has no effect with no remote cache",
    "run -q --json": "--json has no effect with -q",
    "run -qn": "-n has no effect with -q",
  };
  for (const [line, warning] of Object.entries(cases)) includes((await p.flow(line)).err, `warning: ${warning}\n`);
  for (const line of ["run -nB --json", "run -qs", "run -ks -j2"]) lacks((await p.flow(line)).err, "warning");
});

test("delete -n and redo -n print JSON when asked, and graph -o - prints", async (p) => {
  p.build(ts`sh‹echo > #{output("a")}›;`);
  for (const command of ["delete", "redo"]) {
    assertEquals(JSON.parse((await p.flow(`${command} -n --json`)).out), { type: "would delete", name: "build:a" });
  }
  includes((await p.flow("graph --format dot -o -")).out, "digraph");
});

test("delete --stale and --all remove nothing over a parameter that they would not heed", async (p) => {
  p.build(ts`sh‹echo > #{output(param("mode", "debug"))}›;`);
  await p.run("mode=release");
  includes((await p.flow("delete --stale mdoe=release", { code: 2 })).err, "Did you mean mode?");
  includes((await p.flow("delete --all mode=debug", { code: 2 })).err, "takes no mode=…");
  await p.flow("delete --stale mode=release");
  assert(p.has("release"));
});

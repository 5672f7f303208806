import { assertEquals } from "@std/assert";
import { includes, test, ts, until } from "./support/project.ts";

const COPY = ts`sh‹cp #{input("in")} #{output("out")}›;`;

/** Builds twice, so that the step is sealed by its stat data, as it is on any ordinary day. */
async function settle(p, line, options) {
  await p.run(line, options);
  await p.runs([], line, options);
}

for (const [reader, env] of [["statx", {}], ["portable stat", { FLOW_PORTABLE_STAT: "1" }]]) {
  test(`content counts, whatever size and mtime say (${reader})`, async (p) => {
    p.env = env;
    p.build(COPY, { in: "one" });
    await settle(p);
    for (const [text, stamp] of [["two", "-r keep"], ["six", "-t 200001010000"]]) {
      await p.shell(`touch -r in keep; printf ${text} > in; touch ${stamp} in`);
      await p.runs(["out"]);
      assertEquals(p.read("out"), text);
    }
    await p.shell("touch in out");
    await p.runs([]);
  });
}

for (
  const [change, script] of [["is edited", "printf two > in"], [
    "is edited and put back",
    "printf two > in; sleep 0.05; printf one > in",
  ]]
) {
  test(`a run during which an input ${change} is not recorded`, async (p) => {
    p.build(ts`sh‹cp #{input("in")} #{output("out")}; touch started; until test -e go; do sleep 0.01; done›;`, {
      in: "one",
    });
    const running = p.start("run");
    await until(() => p.has("started"));
    await p.shell(`${script}; touch go`);
    includes((await running.done).err, "in changed while build:out was running");
    p.write({ in: "one" });
    await p.runs(["out"]);
  });
}

test("a file that joins or leaves a glob or folder counts", async (p) => {
  p.build(ts`sh‹ls src > #{output("glob")}›.inputs("src/*.c"); sh‹ls -R src > #{output("folder")}›.inputs("src");`, {
    "src/a.c": "",
  });
  p.env.FLOW_OBSERVE = "off";
  await settle(p);
  for (
    const [script, ran] of [
      ["touch src/b.c", ["folder", "glob"]],
      ["touch src/.hidden.c", ["folder", "glob"]],
      ["mkdir src/empty", ["folder"]],
      ["mv src/a.c src/z.c", ["folder", "glob"]],
      ["rm src/b.c", ["folder", "glob"]],
    ]
  ) {
    await p.shell(script);
    await p.runs(ran);
  }
});

test("the command, its cwd and the executable bit count", async (p) => {
  p.build(COPY, { in: "", "sub/x": "" });
  await settle(p);
  await p.shell("chmod +x in");
  await p.runs(["out"]);
  p.edit("buildfile.ts", "cp ", "cp -p ");
  await p.runs(["out"]);
  p.edit("buildfile.ts", "`;", '`.cwd("sub");');
  await p.runs(["out"]);
});

test("a declared variable counts, and unset is not empty", async (p) => {
  p.build(ts`sh‹echo $NAMED > #{output("named")}›; sh‹env > #{output("declared")}›.env("DECLARED");`);
  await settle(p);
  await p.runs([], "", { env: { OTHER: "1" } });
  await p.runs(["named"], "", { env: { NAMED: "" } });
  await p.runs(["declared"], "", { env: { NAMED: "", DECLARED: "" } });
  await p.runs(["declared"], "", { env: { NAMED: "", DECLARED: "x" } });
});

test("the tool on PATH counts by its content", async (p) => {
  p.build(ts`sh‹tool > #{output("out")}›;`, { "b/tool": "#!/bin/sh\necho 1" });
  p.env = { FLOW_OBSERVE: "off", PATH: `${p.path("a")}:${p.path("b")}:${(await p.shell("echo $PATH")).trim()}` };
  await settle(p);
  p.write({ "b/tool": "#!/bin/sh\necho 2" });
  await p.runs(["out"]);
  p.write({ "a/tool": "#!/bin/sh\necho 2" });
  await p.runs([]);
  p.write({ "a/tool": "#!/bin/sh\necho 3" });
  await p.runs(["out"]);
});

test("a function step depends on its code, helpers, packages, parameters and globs", async (p) => {
  p.buildfile(
    ts`import { mark } from "./lib/helper.ts"; import tail from "tail";
    const { late } = await import("./lib/" + "late.ts");
    export const build = graph(() => {
      const [word, files] = [param("word", "a"), glob("*.md")];
      step("write", (ctx) => Deno.writeTextFileSync(ctx.outputs[0], word + mark + tail + late + files + "."))().outputs("out");
    });`,
    {
      "lib/helper.ts": 'export { mark } from "./deep.ts";',
      "lib/deep.ts": 'export const mark = "!";',
      "lib/late.ts": 'export const late = "l";',
      "package.json": '{"dependencies":{"tail":"*"}}',
      "node_modules/tail/package.json": '{"name":"tail","version":"1.0.0"}',
      "node_modules/tail/index.js": 'module.exports = "t";',
    },
  );
  await settle(p);
  for (
    const [file, from, to] of [
      ["buildfile.ts", '"."', '";"'],
      ["lib/deep.ts", "!", "?"],
      ["lib/late.ts", '"l"', '"L"'],
      ["node_modules/tail/package.json", "1.0.0", "1.0.1"],
    ]
  ) {
    p.edit(file, from, to);
    await p.runs(["out"]);
  }
  p.write({ "x.md": "" });
  await p.runs(["out"]);
  await p.runs(["out"], "word=b");
  assertEquals(p.read("out"), "b?tLx.md;");
});

test("closures with the same text are told apart", async (p) => {
  p.build(ts`const values = ["a", "b"].map((x) => step("f", () => x)().cache()); sh‹echo #{values}›;`);
  for (const _ of [1, 2]) assertEquals((await p.flow("run -s")).out, "a b\n");
});

test("a stored value comes back whole, and one that is not plain data is refused", async (p) => {
  const value =
    '[undefined, 1n, new Date(5), new Map([[1, new Set([NaN])]]), new Uint8Array([7]), { a: ["date", -0] }]';
  p.build(
    ts`step("show", (_, v) => console.log(Deno.inspect(v, { depth: 9 })))(step("make", () => ${value})().cache());`,
  );
  const first = (await p.flow("run -s")).out;
  const again = await p.run();
  assertEquals([again.statuses.make, again.err], ["fresh", first]);
  p.build(ts`step("make", () => ({ at: new URL("a:b") }))().cache();`);
  includes(
    (await p.run("", { code: 1 })).err,
    "build:make is cached, so it must yield plain data",
    "its value.at is a URL",
  );
});

test("a header from the depfile counts, also when it disappears", async (p) => {
  p.build(ts`sh‹cc -MMD -MP -MF #{depfile("a.d")} -Ione -Itwo -c #{input("a.c")} -o #{output("a.o")}›;`, {
    "a.c": '#include "odd $#.h"\nint n = N;',
    "one/odd $#.h": "#define N 1",
    "two/odd $#.h": "#define N 2",
    "one/unused.h": "",
  });
  await settle(p);
  p.write({ "one/unused.h": "x" });
  await p.runs([]);
  p.write({ "one/odd $#.h": "#define N 3" });
  await p.runs(["a.o"]);
  p.write({ "one/odd $#.h": "#define N 1" });
  assertEquals((await p.run()).statuses, { "a.o": "restored" });
  p.remove("one/odd $#.h");
  await p.runs(["a.o"]);
}, { needs: ["cc"] });

test("a header that changes while its step runs is noticed", async (p) => {
  p.build(
    ts`sh‹cp h #{output("o")}; echo "o: $PWD/h" > #{depfile("d")}; touch started; until test -e go; do sleep 0.01; done›;`,
    { h: "1" },
  );
  const running = p.start("run");
  await until(() => p.has("started"));
  p.write({ h: "2", go: "" });
  await running.done;
  await p.runs(["o"]);
  assertEquals(p.read("o"), "2");
});

for (
  const [how, ending, setting] of [
    ["fails", "exit 1", ""],
    ["times out", "sleep 100", '.timeout(glob("bad*").length > 0 ? 1000 : 600_000)'],
    ["dies of a signal", "kill -SEGV $$", '.expect("any")'],
  ]
) {
  test(`a step that ${how} is not recorded, and its output passes for nothing`, async (p) => {
    p.build(
      ts`const a = sh‹echo half > #{output("a")}; if test -e bad; then ${ending}; fi; echo whole >> a›${setting};
      sh‹cp #{a} #{output("b")}›;`,
      { bad: "" },
    );
    assertEquals((await p.run("", { code: 1 })).statuses, { a: "failed", b: "skipped" });
    await p.refuses("run --one b", "must run first");
    p.remove("bad");
    await p.runs(["a", "b"]);
    assertEquals(p.read("b"), "half\nwhole\n");
  });
}

test("a dependency that gives the same bytes leaves its dependents fresh", async (p) => {
  p.build(
    ts`const a = sh‹head -1 #{input("in")} > #{output("a")}›; sh‹cp #{a} #{output("b")}›;
    sh‹echo #{sh‹head -1 in›.alias("text").text()} > #{output("c")}›;`,
    { in: "1\n2\n" },
  );
  await p.run();
  p.write({ in: "1\n3\n" });
  await p.runs(["a", "text"]);
  p.write({ in: "2\n" });
  await p.runs(["a", "b", "c", "text"]);
});

test("nothing runs after a move, a copy, a change of branch and back, or an edit beside the command", async (p) => {
  p.build(ts`${COPY} step("f", (ctx) => Deno.copyFileSync("in", ctx.outputs[0]))().inputs("in").outputs("f");`, {
    in: "one",
    ".gitignore": "out\nf\n",
  });
  const git = "git -c user.name=test -c user.email=test@example.com";
  await p.run();
  await p.shell(
    `git init -q -b main; git add .; ${git} commit -qm 1; git checkout -qb other; echo two > in; ${git} commit -qam 2`,
  );
  assertEquals(await p.shell("git ls-files | grep -c flowcache || true"), "0\n");
  await p.runs(["f", "out"]);
  await p.shell("git checkout -q main");
  assertEquals((await p.run()).having("restored"), ["f", "out"]);
  await p.shell("cp -R . ../copy; mv ../copy '../moved here'");
  await p.runs([], "", { cwd: "../moved here" });
  p.edit("buildfile.ts", "`;", '`.alias("renamed").retry(1); /* a comment */');
  await p.runs(["f"]);
}, { needs: ["git"] });

test("a step without outputs matches only its own last run, unless it says .cache()", async (p) => {
  p.build(
    ts`const v = param("v", "1");
    sh‹test ! -e bad; echo #{v} #{input("in")}›.alias("deploy"); sh‹echo pure #{v}›.cache().alias("pure");`,
    { in: "" },
  );
  await settle(p);
  await p.runs(["deploy", "pure"], "v=2");
  await p.runs(["deploy"], "v=1");
  p.write({ bad: "" });
  await p.run("v=2", { code: 1 });
  p.remove("bad");
  await p.runs(["deploy"], "v=1");
});

test("a step that names no files, or says .always(), always runs", async (p) => {
  p.build(ts`const phony = sh‹true›; sh‹touch #{output("a")}›.always(); sh‹touch #{output("b")}›.after(phony);`);
  await p.run();
  await p.runs(["a", "true"]);
});

test("a writer's new stamp reruns its readers", async (p) => {
  p.build(
    ts`const load = step("load", () => "same")().inputs("in").writes("rows");
    sh‹touch #{output("reader")}›.reads("rows"); sh‹echo #{load} > #{output("taker")}›;`,
    { in: "1" },
  );
  await settle(p);
  p.write({ in: "2" });
  await p.runs(["load", "reader", "taker"]);
});

test("a program counts wherever the command starts it", async (p) => {
  const commands = [
    "true && ./sub/tool",
    "$TOOL",
    "timeout -k 1 60 tool",
    "env A=1 tool",
    "true | (cd sub; ./tool)",
    ". sub/tool",
    "(cd sub; true); flock ./buildfile.ts sub/tool",
    "cd sub; cd -; sub/tool",
  ];
  p.build(commands.map((command, at) => ts`sh‹${command} > #{output("o${at}")}›;`).join("\n"), {
    "sub/tool": "#!/bin/sh\necho 1",
  });
  p.env = { TOOL: "tool -x", PATH: `${p.path("sub")}:${(await p.shell("echo $PATH")).trim()}` };
  await settle(p);
  p.write({ "sub/tool": "#!/bin/sh\necho 2" });
  includes((await p.flow("why")).out, "the tool ./sub/tool changed", "the tool tool changed");
  await p.runs(commands.map((_, at) => `o${at}`));
});

test("a program that the command makes for itself is no reason to run it again", async (p) => {
  p.build(ts`sh‹cp #{input("tool")} made; echo "# $$" >> made; ./made›;`, { tool: "#!/bin/sh\n" });
  await settle(p);
});

test("a module counts however it is loaded", async (p) => {
  p.buildfile(
    ts`import { createRequire } from "node:module";
    const load = createRequire(import.meta.url), early = load("./early.cjs");
    export const build = graph(() => step("f", async () => {
      const late = await import("./" + "late.ts");
      Deno.writeTextFileSync("out", early + late.default + load("./later.cjs"));
    })().outputs("out"));`,
    { "early.cjs": "module.exports = 'a'", "late.ts": "export default 'a'", "later.cjs": "module.exports = 'a'" },
  );
  await settle(p);
  for (const [name, expected] of [["early.cjs", "baa"], ["late.ts", "bba"], ["later.cjs", "bbb"]]) {
    p.edit(name, "'a'", "'b'");
    await settle(p);
    assertEquals(p.read("out"), expected);
  }
});

test("a generated module is imported once it is made, and recorded at once", async (p) => {
  p.build(
    ts`const made = sh‹cp #{input("in")} #{output("gen/m.js")}›;
    step("f", async (ctx) => Deno.writeTextFileSync("out", (await import(ctx.root + "/gen/m.js")).default))().inputs(made).outputs("out");`,
    { in: "export default 'a'" },
  );
  await settle(p);
});

test("a script that the command first makes executable counts", async (p) => {
  p.build(ts`sh‹chmod +x tool && ./tool > #{output("out")}›;`, { tool: "echo 1" });
  await settle(p);
  p.write({ tool: "echo 2" });
  await p.runs(["out"]);
});

test("a stored Buffer comes back as one", async (p) => {
  p.build(
    ts`step("show", (_, bytes) => console.log(bytes.toString("hex")))(step("f", () => Buffer.from("hi"))().cache());`,
  );
  for (const _ of [1, 2]) assertEquals((await p.flow("run -s")).out, "6869\n");
});

test("going back to an old deployment runs it again, although its text and files were edited", async (p) => {
  const deploy = (version) => p.build(ts`sh‹cp #{input("${version}")} live; : ${version}›;`, { [version]: version });
  for (const version of ["v1", "v2", "v1"]) {
    deploy(version);
    await p.run();
    assertEquals(p.read("live"), version);
  }
});

test("a service among the inputs stands for what it runs", async (p) => {
  p.build(
    ts`const server = sh‹sleep #{param("n", 100)}›.inputs("page").service().alias("server"); sh‹true›.inputs(server).alias("e2e");`,
    { page: "1" },
  );
  await p.run();
  await p.runs(["server"]);
  p.write({ page: "2" });
  await p.runs(["server", "e2e"]);
  await p.runs(["server", "e2e"], "n=101");
});

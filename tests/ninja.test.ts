// What each feature of build.ninja does in a run. The build folder is the project; sources lie in ../src.
import { assert, assertEquals } from "@std/assert";
import { includes, lacks, test, until } from "./support/project.ts";

const RULES = `rule cat
  command = cat $in > $out
rule run
  command = $do
`;

function ninja(p, text, sources = {}) {
  p.write({ "build.ninja": `${RULES}${text}\n` });
  for (const [name, content] of Object.entries(sources)) p.write({ [`../src/${name}`]: content });
}

const NEEDS_NINJA = { needs: ["ninja"] };
const OBSERVED = { needs: ["/proc"] };

test("build.ninja is used where there is no buildfile, and with -f", async (p) => {
  ninja(p, "build a: cat ../src/in", { in: "1" });
  await p.runs(["a"]);
  includes((await p.flow("run", { cwd: "..", code: 2 })).err, "no buildfile.ts");
  p.module("../buildfile.ts", "export const build = graph(() => sh`true`);");
  includes((await p.runs(["true"])).err, "-f build.ninja");
  assertEquals((await p.run("-f project/build.ninja", { cwd: ".." })).statuses, { a: "fresh" });
});

test("explicit and implicit inputs count by content, and order-only ones only come first", async (p) => {
  ninja(
    p,
    `build first: cat ../src/order
build both: phony ../src/hidden || first
build a | side: run ${p.home}/src/in | both
  do = cat ../src/in ../src/hidden > a && cp a side
build b: cat side`,
    { in: "i", hidden: "h", order: "o" },
  );
  assertEquals(Object.keys((await p.run("--shuffle=1")).statuses), ["first", "a", "b"]);
  p.write({ "../src/order": "O" });
  await p.runs(["first"]);
  for (const name of ["in", "hidden"]) {
    p.write({ [`../src/${name}`]: "X" });
    await p.runs(["a", "b"]);
  }
  p.write({ "../src/in": "i", "../src/hidden": "h" });
  assertEquals([(await p.run()).having("restored"), p.read("b")], [["a", "b"], "ih"]);
  p.remove("../src/hidden");
  await p.refuses("run", "../src/hidden does not exist", "build.ninja:7");
});

test("targets are defaults, outputs, phony names or source^, and bring their validations", async (p) => {
  ninja(
    p,
    `build a: cat ../src/a |@ checked
build checked: run a
  do = grep -q good a && touch checked
build b: cat ../src/b
build c: cat ../src/b
build group: phony b
build broken: phony lost
default a`,
    { a: "good", b: "b" },
  );
  await p.runs(["a", "checked"]);
  await p.runs(["b"], "group");
  assertEquals((await p.run("../src/b^")).statuses, { b: "fresh" });
  await p.runs(["c"], p.path("c"));
  await p.refuses("run grop", "Did you mean group?");
  await p.refuses("run broken", "lost does not exist", "build.ninja:11");
  p.write({ "../src/a": "bad" });
  assertEquals((await p.run("a", { code: 1 })).statuses, { a: "ran", checked: "failed" });
});

for (const clean of ["build clean: run", "build clean: phony inner\nbuild inner: run"]) {
  test(`clean takes its place among the targets: ${clean.split("\n")[0]}`, async (p) => {
    ninja(p, `build a: cat ../src/in\nbuild b: cat a\n${clean}\n  do = rm -f a b`, { in: "1" });
    await p.run("b");
    assertEquals((await p.run("-j4 clean b")).having("restored"), ["a", "b"]);
    p.write({ "../src/in": "2" });
    assertEquals(Object.keys((await p.run("-j4 b clean")).statuses).slice(0, 2), ["a", "b"]);
    assertEquals([p.has("a"), p.has("b")], [false, false]);
  });
}

test("a step that cleans does not wait for the outputs that it has looked at", async (p) => {
  ninja(
    p,
    `build a: cat ../src/in
build clean-more: run
  do = test ! -s a || cat a > /dev/null
build clean: run | clean-more
  do = rm -f a`,
    { in: "1" },
  );
  await p.run("a");
  for (let round = 0; round < 3; round++) {
    const { statuses, err } = await p.run("-j4 clean a");
    assertEquals([Object.keys(statuses), p.read("a")], [["clean-more", "clean", "a"], "1"]);
    lacks(err, "warning");
  }
});

test("a loop is named, and a long chain is no loop", async (p) => {
  ninja(p, "build a: cat b\nbuild b: phony c\nbuild c: phony || a");
  await p.refuses("run", "a → b → c → a", "build.ninja:5");
  const links = Array.from({ length: 20_000 }, (_, i) => `build p${i + 1}: phony p${i}\n`);
  ninja(p, `build p0: cat ../src/in\n${links.join("")}build end: run p20000\n  do = cp p0 end`, { in: "x" });
  await p.runs(["p0", "end"]);
});

test("a command is read as ninja's shell reads it", async (p) => {
  ninja(p, "build a: run\n  do = false; false | true && echo $$WORD > a");
  await p.runs(["a"], "", { env: { WORD: "one" } });
  await p.runs(["a"], "", { env: { WORD: "two" } });
  assertEquals(p.read("a"), "two\n");
});

test("a pool bounds its edges, and the console has standard input", async (p) => {
  const alone = (name) =>
    `build ${name}: run\n  pool = one\n  do = mkdir busy && sleep 0.1 && rmdir busy && touch ${name}\n`;
  ninja(
    p,
    `pool one\n  depth = 1\n${["a", "b", "c"].map(alone).join("")}build d: run\n  pool = console\n  do = cat > d`,
  );
  await p.runs(["a", "b", "c", "d"], "-j4", { stdin: "typed" });
  assertEquals(p.read("d"), "typed");
  await p.runs([]);
});

for (const deps of ["", "gcc"]) {
  test(`a depfile's headers count, with deps = ${deps}`, async (p) => {
    ninja(
      p,
      `rule cc
  command = cc -MD -MF $out.d -c $in -o $out
  depfile = $out.d
  deps = ${deps}
build a.o: cc ../src/a.c
build silent: run
  do = touch silent
  depfile = never.d
  deps = gcc`,
      { "a.c": '#include "a b.h"\nint a = N;\n', "a b.h": "#define N 1\n" },
    );
    await p.runs(["a.o", "silent"]);
    assertEquals(p.has("a.o.d"), deps === "");
    await p.runs([]);
    p.write({ "../src/a b.h": "#define N 2\n" });
    await p.runs(["a.o"]);
    p.write({ "../src/a b.h": "#define N 1\n" });
    assertEquals((await p.run()).having("restored"), ["a.o"]);
    assertEquals(await p.shell("ninja -n a.o"), "ninja: no work to do.\n");
    p.write({ "../src/a.c": "int a;\n" });
    p.remove("../src/a b.h");
    await p.runs(["a.o"]);
  }, NEEDS_NINJA);
}

const COMPILE = `rule cc
  command = cc $flags -MD -MF $out.d -c $in -o $out
  depfile = $out.d
  deps = gcc
`;

/** Prints an expression of its header. */
function program(header, flags = "", linkFlags = "") {
  return [
    `${COMPILE}build a.o: cc ../src/a.c\n  flags = ${flags}\nbuild a: run a.o\n  do = cc a.o ${linkFlags} -o a`,
    { "a.c": `#include <stdio.h>\n#include ${header}\nint main(void) { printf("%d", N); }\n` },
  ];
}

for (
  const [kind, header, flags, found, hiding] of [
    ["in an earlier folder", "<n.h>", "-I../src/one -I../src/two", "two/n.h", "one/n.h"],
    ["with a folder in its name", "<x/n.h>", "-I '../src/o ne' -isystem ../src/two", "two/x/n.h", "o ne/x/n.h"],
    ["beside the source", '"n.h"', "-I../src/two", "two/n.h", "n.h"],
    ["in the build folder", "<n.h>", "-I. -I../src/two", "two/n.h", "./n.h"],
    ["of the system", "<sysexits.h>\n#define N (EX_OK + 1)", "-I../src/one", "unused.h", "one/sysexits.h"],
  ]
) {
  test(`a new header counts if it hides one: ${kind}`, async (p) => {
    const [text, sources] = program(header, flags);
    ninja(p, text, { ...sources, [found]: "#define N 1\n" });
    await p.runs(["a.o", "a"]);
    p.write({ "../src/one/other.h": "", "../src/other.h": "" });
    await p.runs([]);
    const path = hiding === "./n.h" ? "n.h" : `../src/${hiding}`;
    p.write({ [path]: kind === "of the system" ? "#define EX_OK 1\n" : "#define N 2\n" });
    includes((await p.flow("why")).out, `${path} is new, and may hide a header`);
    p.remove("a.o");
    await p.runs(["a.o", "a"]);
    assertEquals(await p.shell("./a"), "2");
    p.remove(path);
    assertEquals((await p.run()).having("restored").includes("a.o"), true);
    assertEquals(await p.shell("./a"), "1");
  });
}

for (const first of ["flow", "ninja"]) {
  test(`a generated header that only a depfile names is brought up to date, after a build by ${first}`, async (p) => {
    ninja(
      p,
      `build early.h: cat ../src/in
build made.h: cat early.h
build a: run
  do = cp made.h a && echo a: $$PWD/made.h > a.d
  depfile = a.d
  deps = gcc
build b: cat a`,
      { in: "1" },
    );
    for (const target of ["made.h", "b"]) await (first === "flow" ? p.run(target) : p.shell(`ninja ${target}`));
    for (const text of ["2", "3", "2"]) {
      p.write({ "../src/in": text });
      await p.run("b");
      assertEquals(p.read("b"), text);
      await p.runs([], "b");
      await p.runs([], "b");
    }
  }, NEEDS_NINJA);
}

test("the variables that steer a compiler count", async (p) => {
  const [text, sources] = program("<n.h>");
  ninja(p, text, { ...sources, "one/n.h": "#define N 1\n", "two/n.h": "#define N 2\n" });
  for (const [folder, printed] of [["one", "1"], ["one", "1"], ["one", "1"], ["two", "2"]]) {
    await p.run("", { env: { CPATH: `../src/${folder}` } });
    assertEquals(await p.shell("./a"), printed);
  }
});

test("a library and a file that lie far from the sources count", async (p) => {
  const [text, sources] = program('"n.h"', "", "-L../first -L../second -lq");
  ninja(p, `${text}\nbuild b: run\n  do = cat ../far > b`, { ...sources, "n.h": "extern int N;\n" });
  for (const [folder, value] of [["second", "1"], ["second", "2"], ["first", "3"]]) {
    await p.shell(`mkdir -p ../${folder} && cd ../${folder} && printf ${value} > ../far &&
      echo 'int N = ${value};' | cc -xc -c - -o q.o && ar rc libq.a q.o`);
    await p.run();
    assertEquals([await p.shell("./a"), p.read("b")], [value, value]);
  }
  await p.runs([]);
}, OBSERVED);

test("a compile that embeds a file is not restored, since its depfile leaves that out", async (p) => {
  const [text, sources] = program('"n.h"');
  const header = 'asm(".data\\nN: .incbin \\"../src/blob\\"\\n.text");\nextern char N;\n';
  ninja(p, text, { ...sources, "n.h": header, blob: "A" });
  await p.run();
  p.write({ "../src/blob": "B" });
  p.remove("a.o");
  await p.run();
  assertEquals(await p.shell("./a"), "66");
}, OBSERVED);

test("a response file is in the key, and stays only after a failure", async (p) => {
  const rule = (content) =>
    `rule list\n  command = grep -v bad $out.rsp > $out\n  rspfile = $out.rsp\n  rspfile_content = ${content}\nbuild d/a: list ../src/x ../src/y`;
  ninja(p, rule("$in_newline"), { x: "", y: "" });
  await p.runs(["d/a"]);
  assertEquals([p.read("d/a"), p.list("d")], ["../src/x\n../src/y\n", ["a"]]);
  ninja(p, rule("bad"));
  await p.run("", { code: 1 });
  assertEquals(p.read("d/a.rsp"), "bad");
});

test("an edge that lacks an output or an input runs every time, and so does what takes that output", async (p) => {
  ninja(
    p,
    `build FORCE: phony
build util: run
  do = true
build half | never: run
  do = echo same > half
build version: run FORCE
  do = echo same > version
build user: cat version half
build next: run util
  do = echo > next`,
  );
  await p.runs(["util", "half", "version", "user", "next"]);
  await p.runs(["util", "half", "version", "next"]);
  includes((await p.flow("why")).out, /never/, /FORCE/);
});

test("a restat edge finds its output in place, and may leave it", async (p) => {
  ninja(
    p,
    `build a: run ../src/in
  do = head -c1 ../src/in | cmp -s - a || head -c1 ../src/in > a
  restat = 1
build b: cat a`,
    { in: "1a" },
  );
  await p.runs(["a", "b"]);
  const { mtime } = Deno.statSync(p.path("a"));
  p.write({ "../src/in": "1b" });
  await p.runs(["a"]);
  assertEquals(Deno.statSync(p.path("a")).mtime, mtime);
  p.write({ "../src/in": "2" });
  await p.runs(["a", "b"]);
  p.write({ "../src/in": "1b" });
  await p.runs([]);
  assertEquals([p.read("b"), p.has(".flowcache/saved")], ["1", false]);
});

const STAMPED = `build stamp: run ../src/in
  do = cp ../src/in ../side && touch stamp
build user: run stamp
  do = cp ../side user`;

test("an edge that writes more than it declares is never restored, and its stamp counts as new", async (p) => {
  ninja(
    p,
    `${STAMPED}\nbuild a.o: run ../src/in\n  do = cp ../src/in a.o && cp a.o a.dwo && echo a.o: > a.d\n  depfile = a.d`,
  );
  for (const text of ["1", "2", "1"]) {
    p.write({ "../src/in": text });
    await p.runs(["stamp", "user", "a.o"]);
    assertEquals([p.read("user"), p.read("a.dwo")], [text, text]);
    await p.runs([]);
  }
});

test("an output that a later edge writes, as in an ExternalProject, is not taken for an edit", async (p) => {
  ninja(
    p,
    `build built lib: run ../src/in
  do = cat .ninja_log > /dev/null; cp ../src/in inner && touch built
  restat = 1
build installed: run built
  do = cp inner lib && touch installed`,
  );
  for (const text of ["1", "2", "3"]) {
    p.write({ "../src/in": text });
    for (const _ of [1, 2]) lacks((await p.run()).err, "warning");
    await p.runs([]);
    assertEquals([p.read("lib"), p.has(".flowcache/saved")], [text, false]);
  }
}, OBSERVED);

for (const [first, settles] of [["touch built", true], ["touch built; echo 0 > lib", false]]) {
  test(`what a later edge has written is not undone by a restore of: ${first}`, async (p) => {
    ninja(
      p,
      `build built lib: run\n  do = ${first}\n  restat = 1
build installed: run built\n  do = cat ../src/in > lib && touch installed`,
    );
    for (const text of ["1", "2", "1"]) {
      p.write({ "../src/in": text });
      for (const _ of [1, 2]) {
        await p.run();
        assertEquals(p.read("lib"), text);
      }
      if (settles) await p.runs([]);
    }
  }, OBSERVED);
}

test("audit names what the generator has left out, and not what a depfile covers", async (p) => {
  const [text, sources] = program('"n.h"');
  ninja(p, `${text}\nbuild b: run ../src/a.c\n  do = cat ../src/n.h > b`, { ...sources, "n.h": "#define N 1\n" });
  const { out } = await p.flow("audit -s", { code: 1 });
  includes(out, "src/n.h, which it does not declare", "have the generator", "3 commands: 1 with undeclared files");
  lacks(out, "a.o.d", ".inputs");
}, OBSERVED);

test("a source that an edge reads without saying so counts too", async (p) => {
  ninja(p, "build a: run ../src/in\n  do = cat ../src/in ../src/helper > a", { in: "1", helper: "h" });
  await p.run();
  p.write({ "../src/in": "2", "../src/helper": "H" });
  await p.run();
  p.write({ "../src/in": "1" });
  await p.run();
  assertEquals(p.read("a"), "1H");
}, OBSERVED);

test("nothing outside the build folder is removed or put back", async (p) => {
  ninja(p, "build ../src/made: run ../src/in\n  do = cat ../src/in >> ../src/made\nbuild a: cat ../src/made", {
    made: "0",
  });
  for (const text of ["1", "2", "1"]) {
    p.write({ "../src/in": text });
    await p.runs(["../src/made", "a"]);
  }
  await p.runs([]);
  await p.flow("delete --yes");
  assertEquals([p.read("../src/made"), p.has("a")], ["0121", false]);
});

test("a folder as an output or an input holds the outputs of other edges unharmed", async (p) => {
  ninja(
    p,
    `build dir: run ../src/in
  do = mkdir -p dir && cp ../src/in dir/own
build dir/a: cat ../src/a | dir
build listed: run ../src ..
  do = ls ../src > listed`,
    { in: "1", a: "a" },
  );
  await p.run();
  await p.runs([]);
  for (const text of ["2", "1"]) {
    p.write({ "../src/in": text });
    await p.run();
    assertEquals([p.read("dir/own"), p.read("dir/a")], [text, "a"]);
  }
  p.write({ "../src/new": "" });
  await p.run();
  includes(p.read("listed"), "new");
});

const GENERATED = (body) =>
  `${RULES}rule again\n  command = echo >> count && cp $in $out\n  generator = 1\nbuild build.ninja: again ../src/next\n${body}\n`;

test("the file is made again and reloaded before the build, but not by a command that only looks", async (p) => {
  p.write({ "../src/next": GENERATED("build b: cat ../src/next") });
  p.write({ "build.ninja": GENERATED("build a: cat ../src/next") });
  await p.runs(["a"]);
  Deno.utimeSync(p.path("build.ninja"), 1, 1);
  includes((await p.flow("run -n")).err, "may be out of date");
  assertEquals(p.has("count"), false);
  await p.runs(["b"]);
  await p.flow("delete --yes");
  await p.run("-B");
  assertEquals([p.read("count"), p.has("build.ninja")], ["\n", true]);

  Deno.utimeSync(p.path("build.ninja"), 1, 1);
  await p.shell("rm count; mkdir count");
  await p.refuses("run", "build.ninja could not be brought up to date");
  await p.shell("rmdir count; touch -d tomorrow ../src/next");
  await p.refuses("run", "still out of date");
});

test("a check that runs before every build is no cause for a warning", async (p) => {
  const text = `${RULES}rule check
  command = echo >> count
  generator = 1
  restat = 1
build force: phony
build checked: check | force
build build.ninja: run checked
  do = touch build.ninja
build a: cat checked
`;
  p.write({ checked: "", "build.ninja": text });
  Deno.utimeSync(p.path("checked"), 2, 2);
  for (const command of ["why a", "run -n a"]) lacks((await p.flow(command)).err, "may be out of date");
  assertEquals(p.has("count"), false);
  Deno.utimeSync(p.path("build.ninja"), 1, 1);
  includes((await p.flow("why a")).err, "may be out of date");
});

const MODULES = `rule scan
  command = (echo ninja_dyndep_version = 1; cat $in) > $out
build order.dd: scan ../src/order
build user: run || order.dd
  do = cat *.mod extra > user
  dyndep = order.dd
build maker: run ../src/text || order.dd
  do = sleep 0.2; cp ../src/text m.mod; echo same > maker
  dyndep = order.dd
build extra: cat ../src/text
default user`;

test("a dyndep file adds inputs, outputs and whole edges during the run", async (p) => {
  ninja(p, MODULES, { text: "1", order: "build user: dyndep | m.mod extra\nbuild maker | m.mod: dyndep\n" });
  await p.runs(["order.dd", "maker", "extra", "user"], "-j4");
  await p.runs([]);
  assertEquals((await p.flow("order")).lines.at(-1), "user");
  includes((await p.flow("why")).out, "4 steps are fresh");
  p.write({ "../src/text": "2" });
  await p.runs(["maker", "extra", "user"]);
  p.write({ "../src/text": "1" });
  await p.runs([]);
  assertEquals([p.read("user"), p.read("m.mod")], ["11", "1"]);
  await p.flow("delete --yes");
  assertEquals(p.has("m.mod"), false);

  for (
    const [order, message] of [
      ["build user: dyndep\n", "says nothing of maker"],
      ["build user: dyndep | maker\nbuild maker: dyndep | user\n", "user → maker → user"],
      ["build user: dyndep | lost\nbuild maker: dyndep\n", "lost does not exist"],
      ["build extra: dyndep\n", "order.dd:2: no edge that makes extra"],
    ]
  ) {
    p.write({ "../src/order": order });
    const { code, err } = await p.start("run").done;
    assert(code !== 0);
    includes(err, message);
  }
});

test("in a large graph too, an edge is judged by what its dyndep file says now", async (p) => {
  const others = Array.from({ length: 200 }, (_, at) => `build o${at}: run\n  do = cp ../src/text o${at}\n`);
  ninja(p, `${MODULES.replace("default user", "")}${others.join("")}`, {
    text: "1",
    more: "",
    order: "build user: dyndep | m.mod extra\nbuild maker | m.mod: dyndep\n",
  });
  for (let round = 0; round < 3; round++) await p.run();
  p.edit("../src/order", "extra", "extra ../src/more");
  await p.runs(["order.dd", "user"]);
});

test("flow and ninja take turns, and neither trusts what the other has outdated", async (p) => {
  const declare = (word) => ninja(p, `${STAMPED}\nbuild a: run\n  do = echo ${word} > a`);
  p.write({ "../src/in": "1" });
  declare("one");
  await p.shell("ninja");
  declare("two");
  lacks((await p.run()).err, "warning");
  assertEquals([await p.shell("ninja"), p.has(".flowcache/saved")], ["ninja: no work to do.\n", false]);
  declare("one");
  p.write({ "../src/in": "2" });
  await p.shell("ninja");
  assertEquals(p.read("a"), "one\n");

  declare("two");
  p.write({ "../src/in": "1" });
  lacks((await p.run()).err, "warning");
  assertEquals([p.read("a"), p.read("user"), p.has(".flowcache/saved")], ["two\n", "1", false]);

  p.write({ a: "by hand" });
  Deno.utimeSync(p.path("a"), new Date(), new Date(Date.now() + 5000));
  includes((await p.run()).err, ".flowcache/saved");
}, NEEDS_NINJA);

for (
  const [kind, edge] of Object.entries({
    "a folder": "mkdir -p out && cp ../src/in out/f && cp out/f side",
    "a file that it leaves alone": "cp ../src/in side; test -e out || echo same > out\n  restat = 1",
  })
) {
  test(`what ninja has written undeclared is made anew, where the output is ${kind}`, async (p) => {
    ninja(p, `build out: run ../src/in\n  do = ${edge}`, { in: "1" });
    await p.runs(["out"]);
    await p.shell("ninja -t restat; ninja -t recompact");
    await p.runs([]);
    await p.runs([]);
    await p.shell("printf 2 > ../src/in; touch -d tomorrow ../src/in; ninja");
    assertEquals(p.read("side"), "2");
    p.write({ "../src/in": "1" });
    includes((await p.flow("why")).out, "ninja has run it since");
    await p.runs(["out"]);
    assertEquals(p.read("side"), "1");
    await p.runs([]);
  }, NEEDS_NINJA);
}

test("ninja is told the headers of an edge that flow has observed", async (p) => {
  ninja(
    p,
    `build a: run ../src/in
  do = cat ../src/in ../src/h local > a && echo a: ../src/h local > a.d
  depfile = a.d
  deps = gcc`,
    { in: "i", h: "h" },
  );
  p.write({ local: "l" });
  await p.runs(["a"]);
  assertEquals(await p.shell("ninja"), "ninja: no work to do.\n");
  const logged = await p.shell("ninja -t deps");
  for (const header of ["../src/h", "local"]) includes(logged, `    ${header}\n`);
  await p.shell("printf H > ../src/h; touch -d tomorrow ../src/h; ninja");
  assertEquals(p.read("a"), "iHl");
}, NEEDS_NINJA);

test("ninja's logs are mended when they are torn", async (p) => {
  ninja(p, "build a: run ../src/in\n  do = cp ../src/in a; echo a: ../src/h > a.d\n  depfile = a.d\n  deps = gcc", {
    h: "",
  });
  for (const cut of [0, 1, 5, 13, 22, 40]) {
    if (cut > 0) await p.shell(`truncate -s -${cut} .ninja_log .ninja_deps`);
    p.write({ "../src/in": String(cut) });
    await p.runs(["a"]);
    assertEquals(await p.shell("ninja 2>&1"), "ninja: no work to do.\n");
  }
  includes(await p.shell("ninja -t deps"), "../src/h");
}, NEEDS_NINJA);

test("the other commands work on it", async (p) => {
  ninja(p, "build a: cat ../src/in\nbuild b: cat a\nbuild all: phony b", { in: "1" });
  await p.run("--trace ../trace.json --remote-cache file:../shared");
  includes(p.read("../trace.json"), '"b"');
  p.write({ "../src/in": "2" });
  includes((await p.flow("why")).out, "a would run", "../src/in");
  assertEquals((await p.flow("order")).lines, ["a", "b"]);
  includes((await p.flow("describe b")).out, "cat a > b");
  includes((await p.flow("graph")).out, "->");
  includes((await p.flow("list")).out, "all");
  includes((await p.flow("check")).out, "ok all");
  await p.runs(["a"], "--one a");
  await p.flow("delete b");
  assertEquals([p.has("a"), p.has("b")], [true, false]);
  p.write({ "../src/in": "1" });
  p.remove(".flowcache", "a");
  assertEquals((await p.run("--remote-cache file:../shared")).having("restored"), ["a", "b"]);
});

test("delete --stale removes only what no edge declares any more", async (p) => {
  const kept = "build a: cat ../src/in\nbuild other: cat a\n";
  ninja(p, `${kept}build gone: cat a`, { in: "1" });
  await p.run();
  ninja(p, `${kept}default a`);
  await p.flow("delete --stale --yes");
  assertEquals(["a", "other", "gone"].map((name) => p.has(name)), [true, true, false]);
  await p.flow("delete --all --yes");
  assertEquals(p.list("."), [".flowcache", ".ninja_log", "build.ninja"]);
});

test("where commands are not observed, only a plain compile is restored", async (p) => {
  const compile = (name, flag) =>
    `build ${name}: run ../src/a.c\n  do = cc ${flag} -MD -MF ${name}.d -c ../src/a.c -o ${name}\n  depfile = ${name}.d\n`;
  ninja(p, `${compile("a.o", "-O1")}${compile("b.o", "-fstack-usage")}build c: cat a.o`);
  for (
    const [text, ran] of [["int a;", ["a.o", "b.o", "c"]], ["int b;", ["a.o", "b.o", "c"]], ["int a;", ["b.o", "c"]]]
  ) {
    p.write({ "../src/a.c": text });
    await p.runs(ran, "", { env: { FLOW_OBSERVE: "off" } });
  }
});

test("watch follows sources, headers and the generator's inputs", async (p) => {
  const body = (output) =>
    GENERATED(`build ${output}: run ${p.home}/src/in
  do = cat ../src/in ../src/a.h > ${output} && echo ${output}: ${p.home}/src/a.h > a.d
  depfile = a.d
  deps = gcc
default ${output}`);
  p.write({ "../src/next": body("a"), "../src/in": "i", "../src/a.h": "h" });
  p.write({ "build.ninja": body("a") });
  const watching = p.start("watch");
  const shows = async (name, text) => {
    await until(() => p.has(name) && p.read(name) === text, () => watching.all);
    await watching.waitFor("watching for changes");
  };
  await shows("a", "ih");
  p.write({ "../src/in": "I" });
  await shows("a", "Ih");
  p.remove("../src/a.h");
  await watching.waitFor("failed");
  p.write({ "../src/a.h": "H" });
  await shows("a", "IH");
  p.write({ "../src/next": body("b") });
  await shows("b", "IH");
});

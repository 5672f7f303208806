// Which files are a step's own, and so may be removed or restored.
import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts, until } from "./support/project.ts";

const FORMATTER =
  ts`sh‹sed -i s/ugly/neat/ src/*.js; touch started; while test -e hold; do sleep 0.01; done›.inputs("src").outputs("src/*.js").alias("format");`;

test("a source that a step changes in place stays the user's", async (p) => {
  p.build(FORMATTER, { "src/a.js": "ugly 1" });
  await p.runs(["format"]);
  await p.runs([]);
  p.write({ "src/a.js": "ugly 2" });
  await p.runs(["format"]);
  await p.runs(["format"], "-B");
  await p.flow("delete");
  assertEquals(p.read("src/a.js"), "neat 2");
});

for (const signal of ["SIGINT", "SIGKILL"]) {
  test(`a source that a step changes in place outlives ${signal}`, async (p) => {
    p.build(FORMATTER, { "src/a.js": "ugly", hold: "" });
    const running = p.start("run");
    await until(() => p.has("started"));
    await running.kill(signal);
    p.remove("hold");
    await p.runs(["format"]);
    assertEquals(p.read("src/a.js"), "neat");
  });
}

test("a new mode or hard link does not make a hand-written file the step's", async (p) => {
  p.build(ts`sh‹touch d/made; chmod -R g+w d; ln -f d/hand link›.outputs("d");`, { "d/hand": "mine" });
  await p.run();
  await p.flow("delete");
  assertEquals(p.list("d"), ["hand"]);
});

test("a file that was there first, and that the step edits in place, stays the user's", async (p) => {
  p.build(ts`sh‹echo #{param("v", 1)} >> d/hand; touch d/made›.outputs("d");`, { "d/hand": "mine " });
  await p.run();
  p.remove("d/made");
  assertEquals((await p.run()).having("restored"), ["d"]);
  await p.run("v=2");
  await p.flow("delete v=2");
  assertEquals([p.list("d"), p.read("d/hand")], [["hand"], "mine 1\n2\n"]);
});

test("a file that was there first, and that the step replaces, is saved and becomes the step's", async (p) => {
  p.build(ts`sh‹echo #{param("v", 1)} > d/hand›.outputs("d");`, { "d/hand": "mine" });
  assertEquals(p.read(/was there before .* kept as (\S+)/.exec((await p.run()).err)[1]), "mine");
  assertEquals((await p.run("v=2")).err, "");
  await p.flow("delete v=2");
  assertEquals(p.list("d"), []);
});

test("an output folder among the inputs is the step's own, also after .flowcache was deleted", async (p) => {
  p.build(ts`sh‹cp pkg/in pkg/dist/out›.inputs("pkg").outputs("pkg/dist/");`, { "pkg/in": "1" });
  await p.run();
  p.remove(".flowcache");
  await p.run();
  p.remove("pkg/dist");
  assertEquals((await p.run()).having("restored"), ["pkg/dist"]);
});

test("an output() starts from nothing, although flow has no record of the file that is there", async (p) => {
  p.build(ts`sh‹test ! -e bad; echo #{param("v", 1)} >> #{output("archive")}›;`);
  await p.run();
  p.remove(".flowcache");
  assertEquals([(await p.run()).err, p.read("archive"), p.list(".flowcache/saved")], ["", "1\n", []]);
  p.remove(".flowcache");
  p.write({ bad: "" });
  await p.run("v=2", { code: 1 });
  assertEquals(p.read("archive"), "1\n");
  p.remove("bad");
  const [, saved] = /kept as (\S+)/.exec((await p.run("v=2")).err);
  assertEquals([p.read("archive"), p.read(saved)], ["2\n", "1\n"]);
});

test("an incremental step does not build on what its failure left", async (p) => {
  p.build(ts`sh‹test ! -e #{output("o")} || exit 0; echo half > o; test ! -e bad; echo whole > o›.incremental();`, {
    bad: "",
  });
  await p.run("", { code: 1 });
  p.remove("bad");
  await p.run();
  assertEquals(p.read("o"), "whole\n");
});

test("after a failure an incremental step gets its whole last result back", async (p) => {
  p.build(
    ts`sh‹echo #{param("v", 1)} >> #{output("log")}; touch #{output("d/")}#{param("v", 1)}; test ! -e bad›.incremental();`,
  );
  await p.run();
  p.write({ bad: "" });
  await p.run("v=2", { code: 1 });
  p.remove("bad");
  await p.run("v=3");
  assertEquals([p.list("d"), p.read("log")], [["1", "3"], "1\n3\n"]);
});

test("a failure costs an incremental step nothing in its folders", async (p) => {
  p.build(ts`sh‹touch #{output("d/")}#{param("v", 1)}; test ! -e bad›.incremental();`, { bad: "" });
  await p.run("", { code: 1 });
  p.remove("bad");
  await p.run("v=2");
  assertEquals(p.list("d"), ["1", "2"]);
});

test("a folder that another tool has built is taken over without a word", async (p) => {
  p.build(ts`sh‹cp #{input("in")} #{output("o")}; cp in dist/o; echo o: in > #{depfile("d")}›.outputs("dist");`, {
    in: "1",
    o: "1",
    "dist/o": "1",
    d: "other",
  });
  assertEquals((await p.run()).err, "");
  p.write({ in: "2" });
  assertEquals((await p.run()).err, "");
});

test("an output folder that is a link counts with what is behind it", async (p) => {
  p.build(ts`sh‹echo made > #{output("d/")}x›;`);
  await p.shell("mkdir ../far; ln -s ../far d");
  await p.run();
  await p.runs([]);
  p.remove("../far/x");
  assertEquals((await p.run()).having("restored"), ["d"]);
  assertEquals(p.read("../far/x"), "made\n");
  await p.flow("delete");
  assertEquals([p.list("../far"), p.has("d")], [[], true]);
});

test("a read-only output folder is no bar to a rebuild, a restore or a delete", async (p) => {
  p.build(ts`sh‹mkdir -p d/sub; touch d/sub/#{param("v", "a")}; chmod -R a-w d›.outputs("d");`);
  const flow = `${Deno.uid() === 0 ? "setpriv --inh-caps=-all --bounding-set=-all" : ""} $FLOW`;
  await p.shell(`${flow} run; ${flow} run v=b`);
  includes(await p.shell(`${flow} run; ls -ld d/sub; ls d/sub`), "restored", "dr-x", /\na\n$/);
  await p.shell(`${flow} delete`);
  assertEquals(p.has("d"), false);
}, { needs: Deno.uid() === 0 ? ["setpriv"] : [] });

test("an input that takes in what a former step has left warns", async (p) => {
  p.build(
    ts`for (const name of glob("src/*")) sh‹cp #{input(name)} #{output("out/" + name.slice(4))}›;
    sh‹cat out/* > #{output("all")}›.inputs("out/*");`,
    { "src/a": "a", "src/b": "b" },
  );
  await p.run();
  p.remove("src/b");
  includes((await p.run()).err, "takes in out/b, which a step left that is not in this graph now");
  p.remove("out/b");
  lacks((await p.runs(["all"])).err, "warning");
});

test("a folder that looks like a file fails rather than hide from a glob", async (p) => {
  const body = (name) =>
    ts`sh‹ls -R out > #{output("list")}›.inputs("out/**/*.txt"); sh‹mkdir -p out/My.app; touch out/My.app/a.txt›.outputs("${name}");`;
  p.build(body("out/My.app"), { "out/keep.txt": "" });
  includes((await p.run("-j1", { code: 1 })).err, 'Declare it as "out/My.app/"');
  p.build(body("out/My.app/"));
  p.remove("out/My.app");
  await p.run("-j1");
  includes(p.read("list"), "a.txt");
});

test("a name that is not UTF-8 is refused where it would count", async (p) => {
  p.build(ts`sh‹ls src > #{output("list")}›.inputs(param("glob", "src/*.c"));`, { "src/a.c": "" });
  await p.shell(`touch "src/$(printf 'caf\\351').txt"`);
  await p.run();
  includes((await p.run("glob=src/*", { code: 1 })).err, ".txt is not UTF-8");
}, { needs: ["/proc"] });

test("a step's own delete() does not make flow forget which files were there first", async (p) => {
  p.build(
    ts`class Append extends Step { execute() { Deno.writeTextFileSync("d/hand", "made", { append: true }); } delete() {} }
    new Append().outputs("d");`,
    { "d/hand": "mine " },
  );
  await p.run();
  await p.flow("redo --yes");
  assertEquals(p.read("d/hand"), "mine mademade");
});

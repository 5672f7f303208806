// Nothing that flow is unsure of is deleted, through interruptions, crashes and edits to the buildfile.
import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts, until } from "./support/project.ts";

const WAIT = "touch ../started; while test -e ../hold; do sleep 0.01; done";
const GENERATOR = ts`sh‹echo made > src/#{param("name", "a")}.js; ${WAIT}›.outputs("src/*.js");`;

async function startHeld(p, line = "") {
  p.write({ "../hold": "" });
  const running = p.start(`run ${line}`);
  await until(() => p.has("../started"));
  return running;
}

function findText(p, text) {
  return p.shell(`grep -rl --exclude-dir=blobs '${text}' . || true`);
}

for (const observe of ["auto", "off"]) {
  for (const signal of ["SIGINT", "SIGKILL", undefined]) {
    test(`what is written by hand during a run outlives ${signal ?? "its end"}, with observe: ${observe}`, async (p) => {
      p.env.FLOW_OBSERVE = observe;
      p.build(GENERATOR, { "src/old.js": "first draft" });
      const running = await startHeld(p);
      p.write({ "src/new.js": "new work", "src/old.js": "second draft" });
      if (signal) await running.kill(signal);
      p.remove("../hold");
      await running.done;
      await p.flow("cache clear");
      await p.run("name=b");
      includes(await findText(p, "new work"), "src/new.js");
      assertEquals([p.read("src/old.js"), p.has("src/a.js"), p.has("src/b.js")], ["second draft", false, true]);
    });
  }
}

test("many kept files cost one line, and a file that the step writes again costs none", async (p) => {
  p.env.FLOW_OBSERVE = "off";
  p.build(ts`sh‹for n in 1 2 3; do echo #{param("v", 1)} > d/#{param("name", "a")}$n; done›.outputs("d/");`);
  await p.run();
  assertEquals([(await p.run("v=2")).err, p.list(".flowcache/saved")], ["", []]);
  await p.run("v=3");
  assertEquals((await p.run("name=b")).err, "");
  includes((await p.run("name=c")).err, /^warning: [^\n]* and 2 more in \.flowcache\/saved\/\S+\n$/);
});

test("saved/ is outside the size limit, and loses a folder only after 30 days, by name", async (p) => {
  const day = (age) =>
    `.flowcache/saved/${new Date(Date.now() - age * 86_400_000).toISOString().slice(0, 10)}T120000-1`;
  p.build(ts`sh‹echo #{param("v", 1)} > #{output("out")}›;`, {
    "flow.yaml": "cache: { max_size: 1MB }",
    [`${day(29)}/big`]: new Uint8Array(2e6),
    [`${day(32)}/old`]: "",
  });
  includes((await p.run()).err, `${day(32)} is over 30 days old`);
  for (const line of ["run v=2", "cache gc", "cache clear"]) await p.flow(line);
  assertEquals([p.has(`${day(29)}/big`), p.has(day(32))], [true, false]);
});

const GIT = "git -c user.name=flow -c user.email=flow@example.invalid";

test("a repository that was in an output folder first is not entered", async (p) => {
  p.build(ts`sh‹cd pages; echo #{param("v", 1)} > index; git add -A; ${GIT} commit -qm built›.outputs("pages");`);
  await p.shell("git init -q pages");
  for (const v of [1, 2, 3]) await p.run(`v=${v}`);
  await p.flow("delete --all --yes");
  assertEquals(await p.shell("git -C pages fsck; git -C pages log --format=%s; ls pages"), "built\nbuilt\nbuilt\n");
}, { needs: ["git"] });

test("a repository that the step made is restored, and saved whole once someone has committed in it", async (p) => {
  p.build(ts`sh‹git init -q vendor; ${GIT} -C vendor commit -q --allow-empty -m v#{param("v", 1)}›.outputs("vendor");`);
  await p.run();
  p.remove("vendor");
  assertEquals((await p.run()).having("restored"), ["vendor"]);
  await p.shell(`${GIT} -C vendor commit -q --allow-empty -m mine`);
  await p.run("v=2");
  assertEquals(
    await p.shell("git -C .flowcache/saved/*/vendor log --format=%s; git -C vendor log --format=%s"),
    "mine\nv1\nv2\n",
  );
}, { needs: ["git"] });

test("two steps whose globs overlap each keep their files", async (p) => {
  p.build(ts`sh‹echo #{param("v", 1)} > gen/a.js›.outputs("gen/*.js").alias("plain");
    sh‹touch gen/b.min.js›.outputs("gen/*.min.js").alias("small");`);
  await p.runs(["plain", "small"]);
  await p.runs(["plain"], "v=2");
  await p.runs([]);
  await p.flow("delete plain");
  assertEquals(p.list("gen"), ["b.min.js"]);
});

test("a target leaves another's files in its folder alone, unless both declare that folder", async (p) => {
  p.buildfile(ts`export const app = graph(() => sh‹touch dist/#{param("v", "app")}›.outputs("dist/"));
    export const docs = graph(() => sh‹touch dist/docs/index›.outputs("dist/docs/"));
    export const other = graph(() => sh‹touch stamp dist/other›.outputs("stamp", "dist/"));`);
  for (const line of ["app", "docs", "app v=2", "other"]) await p.run(line);
  assertEquals([p.list("dist"), p.list("dist/docs")], [["docs", "other"], ["index"]]);
});

test("a step that leaves a pipe runs again rather than being restored without it", async (p) => {
  p.build(ts`sh‹mkfifo d/pipe; echo #{param("v", 1)} > d/file›.outputs("d/");`);
  for (const v of [1, 2, 1]) assertEquals((await p.runs(["d"], `v=${v}`)).err, "");
  await p.runs([]);
});

test("files that are put back under an incremental make do not hide an edit from it", async (p) => {
  p.build(ts`sh‹make -s›.inputs("a", "b").outputs("d/").incremental();`, {
    Makefile: "all: d/a d/b\nd/%: %\n\tcp $< $@\n",
    a: "1",
    b: "1",
  });
  await p.run();
  p.remove("d");
  p.write({ a: "2" });
  await p.run();
  assertEquals([p.read("d/a"), p.read("d/b")], ["2", "1"]);
}, { needs: ["make"] });

const COPIES =
  ts`export const build = graph(() => glob("src/*").map((path) => sh‹cp #{input(path)} #{output(param("to", "out") + "/" + path)}›));
  export const docs = graph(() => sh‹touch #{output("out/docs")}›);`;

test("delete --stale removes what no target declares, and --all the rest", async (p) => {
  p.buildfile(COPIES, { "src/a": "a", "src/b": "b", "out/src/notes": "mine" });
  await p.run("build docs");
  p.remove("src/b");
  assertEquals((await p.flow("delete --stale -n")).out, "out/src/b would be deleted\n");
  await p.flow("delete --stale");
  assertEquals([p.list("out"), p.list("out/src")], [["docs", "src"], ["a", "notes"]]);
  await p.runs([], "build docs");
  await p.run("to=debug");
  p.write({ "out/docs": "edited" });
  await p.refuses("delete --all", "out/docs, which was edited", "--yes");
  await p.refuses("delete --all build", "takes no build");
  await p.flow("delete --all --yes");
  assertEquals([p.list("out"), p.list("out/src"), p.has("debug")], [["src"], ["notes"], false]);
  includes(await findText(p, "edited"), ".flowcache/saved/");
});

test("delete --stale does nothing while a target cannot be built", async (p) => {
  p.buildfile(COPIES, { "src/a": "a" });
  await p.run("docs");
  p.edit("buildfile.ts", 'output("out/docs")', "missing()");
  lacks(await p.refuses("delete --stale", "docs cannot be built"), "deleted");
  assertEquals(p.has("out/docs"), true);
});

test("what a step wrote while the records could not be is removed later", async (p) => {
  p.build(ts`sh‹touch d/#{param("v", "a")}›.outputs("d/");`);
  await p.run();
  includes(await p.shell("trap '' XFSZ; ulimit -f 0; $FLOW run v=b 2>&1"), "cannot be used");
  await p.run();
  assertEquals(p.list("d"), ["a"]);
});

test("no version of a file that is saved by hand during every run is lost", async (p) => {
  p.env.FLOW_OBSERVE = "off";
  for (const outputs of ["src/", "src/*.js"]) {
    p.remove(".flowcache", "src");
    p.build(ts`sh‹echo #{param("v", 0)} > src/gen.js; ${WAIT}›.outputs("${outputs}");`, { "src/mine.js": "draft 0" });
    for (const v of [1, 2, 3]) {
      p.remove("../started");
      const running = await startHeld(p, `v=${v}`);
      p.write({ "src/mine.js": `draft ${v}`, "src/new.js": `note ${v}` });
      p.remove("../hold");
      await running.done;
    }
    await p.run("v=4");
    for (const text of ["draft 3", "note 1", "note 2", "note 3"]) includes(await findText(p, text), "src/");
  }
});

test("what a step writes over through a link of the user's is saved, and a lost repository is named", async (p) => {
  p.build(ts`sh‹echo made > #{output("out")}; rm -rf site/.git›.outputs("site");`, {
    notes: "mine",
    "site/.git/HEAD": "",
  });
  await p.shell("ln -s notes out");
  const { err } = await p.run();
  includes(err, /site\/.git was there before .* no copy/);
  assertEquals(p.read(/kept as (\S+)/.exec(err)[1]), "mine");
});

test("a file that was moved out of a killed step's way comes back", async (p) => {
  p.build(ts`sh‹${WAIT}; false #{output("out")}›;`, { out: "mine" });
  await (await startHeld(p)).kill("SIGKILL");
  await p.flow("cache gc");
  assertEquals(p.read("out"), "mine");
});

test("an incremental make starts clean where a changed input is older than its outputs", async (p) => {
  p.build(ts`sh‹make -s›.inputs("a").outputs("d/").incremental();`, {
    Makefile: "d/a: a\n\tcp $< $@\n",
    a: "new",
    old: "old",
  });
  await p.run();
  await p.shell("touch -d 2001-01-01 old; mv old a");
  await p.run();
  assertEquals(p.read("d/a"), "old");
}, { needs: ["make"] });

test("two steps that write one file under their globs are told so, as is one that sets a variable", async (p) => {
  p.build(ts`const a = sh‹echo a > gen/x.min.js›.outputs("gen/*.js").alias("a");
    sh‹echo bb > gen/x.min.js›.outputs("gen/*.min.js").after(a); step("set", () => Deno.env.set("MODE", "x"))();`);
  includes((await p.run()).err, "it writes gen/x.min.js, and so does build:a", "it sets MODE for every step");
});

test("delete --stale leaves a generated file that has become a source", async (p) => {
  p.build(ts`sh‹touch #{output("parser.c")}›;`);
  await p.run();
  p.build(ts`sh‹cp #{input("parser.c")} #{output("app")}›;`);
  await p.flow("delete --stale");
  await p.runs(["app"]);
});

test("a file that an observed step only tidies or moves is not taken for its work", async (p) => {
  p.build(
    ts`sh‹echo #{param("v", 1)} > out/made; test ! -e inbox || mv inbox out/moved; ${WAIT}; sed -i 's/ *$//' out/*; mv out away; mv away out›.outputs("out/");`,
    { inbox: "a letter" },
  );
  const running = await startHeld(p);
  p.write({ "out/note": "a note ", "out/.hidden": "a draft" });
  p.remove("../hold");
  await running.done;
  for (const v of [2, 3]) await p.run(`v=${v}`);
  for (const text of ["a letter", "a note", "a draft"]) includes(await findText(p, text), "/out/");
});

import { assert, assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

const NAMES = [
  "a b",
  "it's",
  'say "x"',
  "$HOME",
  "[id]",
  "(1)",
  "é ü 日本",
  "-rf",
  ".dot",
  "a*b",
  "{a,b}",
  "back\\slash",
  "new\nline",
  "!not",
];

test("any name works as an input and an output", async (p) => {
  p.build(
    ts`for (const name of glob("in/*")) sh‹cp #{input(name)} #{output(name.slice(3) + ".o")}›;
    sh‹ls in > #{output("listing")}›.inputs("in/*");`,
    Object.fromEntries(NAMES.map((name) => [`in/${name}`, name])),
  );
  assertEquals((await p.run()).having("ran").length, NAMES.length + 1);
  await p.runs([]);
  p.remove(...NAMES.map((name) => `${name}.o`));
  assertEquals((await p.run()).having("restored").length, NAMES.length);
  for (const name of NAMES) assertEquals(p.read(`${name}.o`), name);
});

test("globs keep out of .git, .flowcache and node_modules, and warn when empty", async (p) => {
  const files = [
    "a.js",
    ".b.js",
    "d/c.js",
    "d/c.test.js",
    ".git/x.js",
    ".flowcache/x.js",
    "node_modules/m/x.js",
    "d/node_modules/y.js",
  ];
  p.build(
    ts`console.log(glob("**/*.js", "!**/*.test.js").join(), glob("node_modules/**").join(), glob("{a,d/c}.js").join());
    sh‹true›.inputs("none/*.c");`,
    Object.fromEntries(files.map((name) => [name, ""])),
  );
  const { out, err } = await p.flow("run -s");
  assertEquals(out, ".b.js,a.js,d/c.js node_modules/m/x.js a.js,d/c.js\n");
  includes(err, "none/*.c matches no file");
});

test("links count by where they lead, and a loop or a dangling one does no harm", async (p) => {
  p.build(ts`sh‹cat src/link > #{output("out")}›.inputs("src/**");`, { "one": "1", "two": "1", "shared/x": "" });
  await p.shell(
    "mkdir src; cd src; ln -s ../one link; ln -s ../shared folder; ln -s loop loop; ln -s . self; ln -s gone dangling",
  );
  await p.runs(["out"]);
  for (const script of ["printf 2 > one", "ln -sf ../two src/link", "echo x > shared/x", "touch src/gone"]) {
    await p.runs([]);
    await p.shell(script);
    await p.runs(["out"]);
  }
});

test("outputs may lie outside the root", async (p) => {
  p.build(ts`sh‹cp #{sh‹echo x > #{output("../build/a")}›} #{output("../build/b")}›;`);
  await p.run();
  p.remove("../build");
  assertEquals((await p.run()).having("restored"), ["../build/a", "../build/b"]);
});

test("a deleted or edited output is put right, and the edit is kept", async (p) => {
  p.build(ts`sh‹echo made; echo right > #{output("out")}›;`);
  await p.run();
  p.remove("out");
  const restored = await p.flow("run");
  includes(restored.out, "made\n", "restored");
  lacks(restored.err, "warning");
  p.write({ out: "wrong\n" });
  const [, saved] = /out was edited.* kept as (\S+)/.exec((await p.run()).err);
  assertEquals([p.read("out"), p.read(saved)], ["right\n", "wrong\n"]);
});

const LISTING =
  "cd d; find . | sort | while read f; do ls -ld $f | cut -c1-10; echo $f; readlink $f || true; done; cat sub/run";

test("a restore gives the exact set of a folder, with modes and links, as copies", async (p) => {
  p.build(
    ts`sh‹cd #{output("d/")}; mkdir -p sub empty; echo x > sub/run; chmod 751 sub/run; : > zero; ln -s sub/run link; touch #{param("extra", "a")}›;`,
  );
  await p.run();
  const before = await p.shell(LISTING);
  await p.run("extra=b");
  assertEquals(p.has("d/a"), false);
  for (const harm of ["true", "rm -r d", "chmod 600 d/sub/run; rmdir d/empty", "rm d/link; mkdir d/link"]) {
    await p.shell(harm);
    assertEquals((await p.run()).statuses, { d: "restored" }, harm);
    assertEquals(await p.shell(LISTING), before);
  }
  assertEquals(Deno.statSync(p.path("d/sub/run")).nlink, 1);
});

test("a restore never writes through a link", async (p) => {
  p.build(ts`sh‹echo a > #{output("file")}›; sh‹mkdir -p d/sub; echo b > d/sub/x›.outputs("d");`, {
    victim: "mine",
    "elsewhere/x": "mine",
  });
  await p.run();
  await p.shell("rm -r file d/sub; ln -s victim file; ln -s ../elsewhere d/sub");
  await p.run();
  assertEquals(["victim", "elsewhere/x", "file", "d/sub/x"].map((name) => p.read(name)), [
    "mine",
    "mine",
    "a\n",
    "b\n",
  ]);
});

test("only what the step wrote is removed, and .incremental() keeps that too", async (p) => {
  p.build(
    ts`const v = param("v", "1");
    sh‹touch gen/#{v}.js›.outputs("gen/*.js"); sh‹echo #{v} >> #{output("anew")}›; sh‹echo #{v} >> #{output("kept")}›.incremental();`,
    { "gen/hand.js": "mine" },
  );
  await p.run();
  await p.run("v=2");
  assertEquals([p.list("gen"), p.read("anew"), p.read("kept")], [["2.js", "hand.js"], "2\n", "1\n2\n"]);
  await p.run();
  assertEquals(p.list("gen"), ["1.js", "hand.js"]);
  await p.flow("delete");
  assertEquals([p.list("gen"), p.read("gen/hand.js")], [["hand.js"], "mine"]);
});

test("a hand-written file where an output goes is not lost to the step", async (p) => {
  p.build(ts`sh‹echo made > #{output("notes")}›;`);
  await p.run();
  await p.flow("delete");
  p.write({ notes: "mine" });
  assertEquals(p.read(/kept as (\S+)/.exec((await p.run()).err)[1]), "mine");
});

async function peakMegabytes(p, command) {
  await p.shell(`/usr/bin/time -f %M -o peak ${command}`);
  return Number(p.read("peak")) / 1024;
}

test("a large output is stored and restored in bounded memory", async (p) => {
  p.build(ts`sh‹truncate -s 1G #{output("big")}›;`);
  assert(await peakMegabytes(p, "$FLOW run") < 300);
  p.remove("big");
  assert(await peakMegabytes(p, "$FLOW run > log") < 300);
  includes(p.read("log"), "1 restored");
  assertEquals(Deno.statSync(p.path("big")).size, 2 ** 30);
}, { needs: ["/usr/bin/time", "truncate"] });

test("a gigabyte of output passes in bounded memory, live or held back", async (p) => {
  p.build(
    ts`sh‹head -c 1000000000 /dev/zero; touch done›.cache(); if (param("both", false)) sh‹until test -e done; do sleep 0.1; done›;`,
  );
  for (const line of ["", "both=true"]) {
    p.remove("done");
    assert(await peakMegabytes(p, `$FLOW run -sB -j2 ${line} | wc -c > count`) < 400);
    assertEquals(Number(p.read("count")), 1e9 + 1);
  }
}, { needs: ["/usr/bin/time"] });

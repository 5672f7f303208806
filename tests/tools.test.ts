import { assert, assertEquals } from "@std/assert";
import { includes, lacks, OUTLAST, ROOT, test, ts } from "./support/project.ts";

const ODD = 'a "b" <script>&amp; \\N ]; `x`';

test("graph draws DOT, Mermaid and SVG, and any name stays text", async (p) => {
  p.build(ts`const inner = graph(() => sh‹touch #{output("a")}›).with({ namespace: "<ns>" })();
    sh‹cp #{inner} #{output("b")}›.alias(${JSON.stringify(ODD)});`);
  await p.run("a");
  includes((await p.flow("graph")).out, "subgraph cluster_", 'n0 [label="a", fillcolor="#d3f2d9"', "n0 -> n1");
  const { out } = await p.flow("graph --format mermaid");
  includes(out, 'n0("a"):::fresh', ":::stale", "n0 --> n1", "#34;b#34; #60;script#62;");
  lacks(out, "<", "`");
  await p.flow("graph -o pictures/g.svg");
  const labels = Array.from(
    p.read("pictures/g.svg").matchAll(/<text.*?>(.*)<\/text>/g),
    ([, text]) => text.replace(/&(lt|gt|quot|amp);/g, (_, name) => ({ lt: "<", gt: ">", quot: '"', amp: "&" })[name]),
  );
  assertEquals(labels.sort(), ["<ns>", "a", ODD, "build"].sort());
  await p.refuses("graph -o g.png", "--format");
});

test("a large graph folds", async (p) => {
  p.build(
    ts`const pack = graph((n) => { for (let i = 0; i < 50; i++) sh‹cc #{i} #{output(n + "/" + i)}›; sh‹ar›; sh‹test›; });
    for (let n = 0; n < param("packs", 2); n++) pack.with({ namespace: "p" + n })(n);`,
  );
  includes((await p.flow("graph")).out, 'label="p1";', "cc … … (50 steps)");
  includes((await p.flow("graph packs=40")).out, '"p39 (52 steps)"');
  lacks((await p.flow("graph --no-fold")).out, "steps)");
});

test("--trace writes a lane for each job, and prints the critical path", async (p) => {
  p.build(ts`const slow = sh‹touch slow; until grep -q ^ran log; do sleep 0.01; done; ${OUTLAST}›.alias("slow");
    const quick = sh‹until test -e slow; do sleep 0.01; done›.alias("quick"); sh‹true›.alias("last").after(slow, quick);`);
  includes(
    await p.shell("touch began; $FLOW run -j2 --trace t.json > log; cat log"),
    /critical path: \S+\n +\S+ +build:slow\n +\S+ +build:last\n$/,
  );
  const spans = JSON.parse(p.read("t.json")).traceEvents.filter(({ ph }) => ph === "X").sort((a, b) =>
    a.name < b.name ? -1 : 1
  );
  assertEquals(spans.map(({ name }) => name), ["build:last", "build:quick", "build:slow"]);
  assert(spans[1].tid !== spans[2].tid && spans[0].ts >= spans[2].ts + spans[2].dur);
});

test("init writes a starter that runs and type-checks, and overwrites nothing", async (p) => {
  await p.flow("init");
  includes((await p.flow("run show name=Ada")).out, "HELLO, ADA");
  includes((await p.flow("check")).out, "ok types");
  const editors = [
    "deno check buildfile.ts",
    `deno run -A ${ROOT}/node_modules/typescript/lib/tsc.js --noEmit --strict --target esnext --module esnext --moduleResolution bundler buildfile.ts`,
  ];
  for (const command of [...editors, "deno fmt --line-width=120 --check", "deno lint"]) await p.shell(command);
  p.edit("buildfile.ts", 'output("out/loud.txt")', "output(5)");
  for (const command of editors) includes(await p.shell(`! ${command} 2>&1`), "TS2345");
  includes((await p.flow("init")).out, "kept   buildfile.ts");
  includes(p.read("buildfile.ts"), "output(5)");
});

test("compdb writes what clangd accepts", async (p) => {
  p.build(
    ts`const o = sh‹cc #{'-DWHO="a b"'} -I#{"in c"} -c #{input("src/a.c")} -o #{output("a.o")}›;
    sh‹echo start && $CXX $FLAGS -c #{input("src/b.cc")} -o #{output("b.o")} 2> /dev/null›.cwd("src").env({ CXX: "c++", FLAGS: "-DB=1 -O2" });
    sh‹cc #{o} -o #{output("app")}›;`,
    { "src/a.c": '#include "h.h"\nconst char *who = WHO;', "in c/h.h": "", "src/b.cc": "int b = B;" },
  );
  await p.flow("compdb");
  assertEquals(JSON.parse(p.read("compile_commands.json")).map((entry) => [entry.directory, entry.arguments]), [
    [p.dir, ["cc", '-DWHO="a b"', "-Iin c", "-c", "src/a.c", "-o", "a.o"]],
    [p.path("src"), ["c++", "-DB=1", "-O2", "-c", "b.cc", "-o", "../b.o"]],
  ]);
  for (const file of ["a.c", "b.cc"]) {
    includes(await p.shell(`clangd --check=src/${file} 2>&1`), "Compile command from CDB", "0 errors");
  }
}, { needs: ["clangd"] });

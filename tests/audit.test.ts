import { assert, assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

test("audit lists undeclared reads, writes and edges, with the lines that mend them", async (p) => {
  p.build(
    ts`sh‹echo made > #{output("gen.h")}›.alias("gen");
    sh‹cd sub; cat "odd é" ../gen.h > tmp; sh -c ./tool > tmp2; mv tmp2 ../stray; cp tmp ../o; rm tmp›.outputs("o").alias("sloppy")/*mend*/;`,
    {
      "sub/odd é": "",
      "sub/tool": "#!/bin/sh\n",
    },
  );
  const { out } = await p.flow("audit -j1", { code: 1 });
  includes(
    out,
    "build:sloppy  buildfile.ts:3",
    "reads sub/odd é, which",
    "reads sub/tool",
    "writes stray",
    "gen.h, an output of build:gen, with no edge",
  );
  lacks(out, "tmp", "build:gen  buildfile");
  p.edit("buildfile.ts", "/*mend*/", Array.from(out.matchAll(/add (\..*)/g), ([, line]) => line).join(""));
  includes((await p.flow("audit")).out, "all files are declared");
});

test("a depfile declares headers, but is no edge to the step that makes one", async (p) => {
  p.build(
    ts`sh‹touch #{output("gen.h")}›.alias("gen");
    sh‹cat a.h gen.h > #{output("o")}; echo o: a.h gen.h > #{depfile("d")}›.after(param("edge", false) ? ["gen"] : []);`,
    { "a.h": "" },
  );
  await p.run("-j1");
  const { out } = await p.flow("audit -j1", { code: 1 });
  includes(out, "gen.h, an output of build:gen, with no edge");
  lacks(out, "a.h");
  await p.flow("audit edge=true");
});

test("audit never advises to make a source an output", async (p) => {
  p.build(ts`sh‹sed -i s/a/b/ src/a›.inputs("src")/*mend*/;`, { "src/a": "a" });
  const { out } = await p.flow("audit", { code: 1 });
  includes(out, "changes src/a in place", "add .always()");
  lacks(out, ".outputs");
  p.edit("buildfile.ts", "/*mend*/", ".always()");
  await p.flow("audit");
});

test("audit names the commands that it cannot observe, and runs them all the same", async (p) => {
  p.build(ts`sh‹test ! -e "$(printf '\377')"; touch done›.alias("odd");`);
  includes((await p.flow("audit")).out, "build:odd was not audited: it uses a file whose name is not UTF-8");
  assert(p.has("done"));
});

test("--shuffle changes the order, and its seed repeats it", async (p) => {
  p.build(ts`for (let i = 0; i < 12; i++) sh‹echo #{i}›;`);
  const first = await p.flow("run -sj1 --shuffle");
  assertEquals((await p.flow(`run -sj1 ${/--shuffle=\d+/.exec(first.err)[0]}`)).out, first.out);
  assert((await p.flow("run -sj1 --shuffle=1")).out !== (await p.flow("run -sj1")).out);
});

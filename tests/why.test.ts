import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

test("why names what changed, runs nothing, and agrees with --explain", async (p) => {
  p.build(
    ts`const a = sh‹./tool #{param("flag", "-O0")} #{input("in")} $MODE > #{output("a")}›.inputs("src/*"); sh‹cp #{a} #{output("b")}›;`,
    {
      tool: '#!/bin/sh\necho "$@"',
      in: "1",
      "src/x": "",
    },
  );
  includes((await p.flow("why")).out, "build:a would run\n  it has not run here before");
  await p.run();
  includes((await p.flow("why")).out, "nothing to do");
  for (
    const [script, line, env, reason] of [
      ["echo 2 > in", "", {}, "the input in changed"],
      ["touch src/y", "", {}, "the input src/y is new"],
      ["rm src/x", "", {}, "the input src/x is gone"],
      ["echo >> tool", "", {}, "the tool ./tool changed"],
      ["rm a", "", {}, "the output a is missing"],
      ["true", "flag=-O2", {}, "the command changed: -O0 → -O2"],
      ["true", "flag=-O2", { MODE: "private" }, "the variable MODE is now set"],
    ]
  ) {
    await p.shell(script);
    const { out } = await p.flow(`why ${line}`, { env });
    includes(out, new RegExp(`^build:a would.*\n  ${reason}\nbuild:b may run\n  it depends on build:a\n$`));
    const explained = (await p.flow(`run --explain ${line}`, { env })).out;
    includes(explained, `build:a:\n  ${reason}\n`);
    lacks(out + explained, "private");
  }
});

test("why follows a function step's code and the values that it takes", async (p) => {
  p.build(ts`step("f", (_, n) => n)(step("source", (ctx) => Deno.readTextFileSync("in"))().inputs("in")).cache();`, {
    in: "1",
  });
  await p.run();
  p.write({ in: "2" });
  await p.run("source");
  assertEquals(JSON.parse((await p.flow("why --json")).lines[1]).reasons, ["the value of build:source changed"]);
  p.edit("buildfile.ts", "=> n)", "=> n + 1)");
  includes((await p.flow("why source")).out, "the code in buildfile.ts changed");
});

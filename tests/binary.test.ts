// What only a compiled flow does. These run when FLOW_BIN names one, with no deno or node on its PATH.
import { assertEquals } from "@std/assert";
import { builds, exporting, json, LOCAL_PROJECTS, passingOn, underDenoRun, writeValue } from "./support/imports.ts";
import { FLOW, includes, IS_BINARY, test as anyTest, ts } from "./support/project.ts";
import { Registry } from "./support/registry.ts";

const test = IS_BINARY ? anyTest : () => {};
const ALONE = { env: { PATH: "/nonexistent" } };

for (const [name, { edited, skipsDeno: _, ...files }] of Object.entries(LOCAL_PROJECTS)) {
  test(`the binary alone follows ${name}`, async (p) => {
    writeValue(p, { ...files, [edited]: exporting("right") });
    await builds(p, "right", ALONE);
  });
}

function publishAll(registry) {
  registry.jsr("@shop/inner", "1.0.0", { "LongName.ts": exporting("j"), "part.ts": passingOn("./LongName.ts") });
  registry.jsr("@shop/n", "1.0.0", { "mod.ts": passingOn("jsr:@shop/inner@^1/part") });
  registry.npm("n", "1.0.0", exporting("n"));
  registry.files["/latest"] = () => Response.redirect(`${registry.url}/V1/mod?x=1`);
  registry.files["/V1/mod?x=1"] = () =>
    new Response(passingOn("/V1/value.ts") + "type T = 1;", { headers: { "content-type": "application/typescript" } });
  registry.files["/V1/value.ts"] = exporting("h");
  return {
    "value.ts": `import * as j from "j"; import * as n from "npm:n@^1.0"; import * as h from "${registry.url}/latest";
      export const value = j.value + n.value + h.value;`,
    "deno.json": json({ imports: { j: "jsr:@shop/n@1" }, vendor: true }),
  };
}

test("the binary alone uses what is vendored or installed, at the locked versions", async (p) => {
  await using registry = new Registry(p);
  writeValue(p, publishAll(registry));
  assertEquals(await underDenoRun(p), "jnh");
  registry.files = {};
  p.remove("../deno");
  await builds(p, "jnh", ALONE);
  await p.runs([], "", ALONE);
  p.write({ "deno.lock": p.read("deno.lock").replace(/("npm:n@[^"]*": )"1.0.0"/, '$1"1.0.1"') });
  includes((await p.flow("run", { ...ALONE, code: 2 })).err, "npm:n@", "value.ts:1", "Put deno on PATH");
});

test("for a module that must be fetched, the binary says what to do, or lets a deno do it", async (p) => {
  await using registry = new Registry(p);
  registry.jsr("@shop/n", "1.0.0", { "mod.ts": exporting("fetched") });
  writeValue(p, { "value.ts": `\n${passingOn("jsr:@shop/n@1")}` });
  const { err } = await p.flow("run", { ...ALONE, code: 2 });
  includes(err, "jsr:@shop/n@1", "value.ts:2", "Put deno on PATH");
  await builds(p, "fetched");
  p.write({ "value.ts": `// Once: import "jsr:@shop/n@1";\n${exporting("local")}` });
  await builds(p, "local", ALONE);
});

test("the binary does not compile a member's JSX by the wrong options", async (p) => {
  const options = (jsxFactory) => ({ compilerOptions: { jsx: "react", jsxFactory } });
  writeValue(p, {
    "deno.json": json({ workspace: ["ui"], ...options("outer") }),
    "ui/deno.json": json(options("inner")),
    "ui/page.tsx": 'const outer = () => "wrong", inner = () => "right"; export const value = <p />;',
    "value.ts": passingOn("./ui/page.tsx"),
  });
  includes((await p.flow("run", { ...ALONE, code: 2 })).err, "ui/page.tsx", "compilerOptions");
  await builds(p, "right");
});

test("the binary does not pass over the JSX options of a tsconfig.json", async (p) => {
  writeValue(p, {
    "deno.json": "{}",
    "tsconfig.json": json({ compilerOptions: { jsx: "react", jsxFactory: "h" } }),
    "page.tsx": 'const React = { createElement: () => "wrong" }, h = () => "right"; export const value = <p />;',
    "value.ts": passingOn("./page.tsx"),
  });
  includes((await p.flow("run", { ...ALONE, code: 2 })).err, "page.tsx", "tsconfig.json");
  await builds(p, "right");
});

test("the binary raises its limit on open files", async (p) => {
  p.build(ts`step("open", () => void Array.from({ length: 200 }, () => Deno.openSync("buildfile.ts")))();`);
  await p.shell("ulimit -Sn 64; $FLOW run");
});

test("the binary keeps nothing in the shared temporary folder", async (p) => {
  p.build(ts`sh‹echo›;`, { "../tmp/own": "" });
  await p.flow("run", { env: { TMPDIR: `${p.home}/tmp` } });
  assertEquals(p.list("../tmp"), ["own"]);
});

test("the binary alone nests, completes, draws and runs SQL", async (p) => {
  p.buildfile(
    ts`export const inner = graph(() => createTableSql({ table: table("t"), sql: sql‹CREATE TABLE t(a INT)› }));
    export const build = graph(() => sh‹#{${json(FLOW)}} -C sub run›);`,
  );
  p.module("sub/buildfile.ts", ts`export const build = graph(() => sh‹echo nested > #{output("out")}›);`);
  await p.flow("run build inner", ALONE);
  assertEquals(p.read("sub/out"), "nested\n");
  includes((await p.flow("--complete run inn", ALONE)).out, "inner");
  await p.flow("graph -o g.svg", ALONE);
  includes(p.read("g.svg"), "<svg");
});

// A buildfile in a Deno project. `deno run` on a script beside it is the judge of what it should get.
import { assertEquals } from "@std/assert";
import { builds, exporting, json, LOCAL_PROJECTS, passingOn, underDenoRun, writeValue } from "./support/imports.ts";
import { includes, IS_BINARY, lacks, test, ts, until } from "./support/project.ts";
import { Registry } from "./support/registry.ts";

for (const [name, { edited, skipsDeno, ...files }] of Object.entries(LOCAL_PROJECTS)) {
  test(`imports follow ${name}, and so does the key`, async (p) => {
    writeValue(p, { ...files, [edited]: exporting("right") });
    if (!skipsDeno) assertEquals(await underDenoRun(p), "right");
    await builds(p, "right");
    await p.runs([]);
    p.edit(edited, "right", "edited");
    await builds(p, "edited");
  });
}

test("the key holds what deno.json decides, and nothing else of it", async (p) => {
  const config = (a, b, more) => ({ "deno.json": json({ imports: { a, b, ...more?.imports }, ...more?.rest }) });
  writeValue(p, {
    "value.ts": 'import * as a from "a"; import * as b from "b"; export const value = a.value + b.value;',
    "1.ts": exporting("1"),
    "2.ts": exporting("2"),
    ...config("./1.ts", "./2.ts"),
  });
  await builds(p, "12");
  p.write(
    config("./1.ts", "./2.ts", {
      imports: { c: "./3.ts" },
      rest: { tasks: { a: "b" }, compilerOptions: { jsx: "react" } },
    }),
  );
  await p.runs([]);
  await p.shell("cp -R . ../copy");
  await p.runs([], "", { cwd: "../copy" });
  p.write(config("./2.ts", "./1.ts"));
  await builds(p, "21");
});

test("a deno.json that the buildfile does not use leaves its keys alone", async (p) => {
  writeValue(p, { "value.ts": exporting("a") });
  await builds(p, "a");
  p.write({ "deno.json": json({ imports: { x: "./x.ts" } }) });
  await p.runs([]);
});

test("compilerOptions count, also in the key", async (p) => {
  writeValue(p, {
    "deno.json": json({ compilerOptions: { jsx: "react", jsxFactory: "one" } }),
    "page.tsx": 'const one = () => "1", two = () => "2"; export const value = <p />;',
    "value.ts": passingOn("./page.tsx"),
  });
  await builds(p, "1");
  p.edit("deno.json", "one", "two");
  await builds(p, "2");
});

const PAGE = 'const one = () => "1", two = () => "2"; export const value = <p />;';
const factory = (jsxFactory, rest) => json({ compilerOptions: { jsx: "react", jsxFactory }, ...rest });

/** In each, the file `edited` chooses the JSX factory of ui/page.tsx. */
const TSCONFIGS = {
  "beside deno.json": { edited: "tsconfig.json" },
  "that is extended": { "tsconfig.json": json({ extends: "./base.json" }), edited: "base.json" },
  "of a package": {
    "package.json": "{}",
    "tsconfig.json": json({ extends: ["base/strict"] }),
    "node_modules/base/package.json": json({ name: "base", exports: { "./strict": "./a.json" } }),
    edited: "node_modules/base/a.json",
  },
  "that is referred to": {
    "tsconfig.json": factory("none", { references: [{ path: "./other.json" }, { path: "./ui" }] }),
    "other.json": factory("none", { include: ["**/*"], exclude: ["ui/*.tsx"] }),
    edited: "ui/tsconfig.json",
  },
  "of a member": {
    "deno.json": json({ workspace: ["ui"] }),
    "ui/deno.json": "{}",
    "tsconfig.json": factory("none", { include: ["*.ts"] }),
    edited: "ui/tsconfig.json",
  },
};

for (const [name, { edited, ...files }] of Object.entries(TSCONFIGS)) {
  test(`a tsconfig.json ${name} counts, also in the key`, async (p) => {
    const page = { "ui/page.tsx": PAGE, "value.ts": passingOn("./ui/page.tsx") };
    writeValue(p, { "deno.json": "{}", ...page, ...files, [edited]: factory("one") });
    assertEquals(await underDenoRun(p), "1");
    await builds(p, "1");
    await p.runs([]);
    p.edit(edited, "one", "two");
    await builds(p, "2");
  });
}

// In the binary, the mappings do not reach it.
if (!IS_BINARY) {
  test("the key holds what import.meta.resolve answers", async (p) => {
    for (const asked of ['"x"', '"xy"[0]']) {
      const value = `export const value = import.meta.resolve(${asked}).slice(-1);`;
      writeValue(p, { "deno.json": json({ imports: { x: "./1" } }), "value.ts": value });
      await builds(p, "1");
      p.edit("deno.json", "1", "2");
      await builds(p, "2");
    }
  });
}

test("a project's folder may have a # or a % in its name", async (p) => {
  writeValue(p, {
    "deno.json": json({ imports: { x: "./x.ts" } }),
    "value.ts": passingOn("x"),
    "x.ts": exporting("a"),
  });
  await p.shell("cp -R . '../c# %41?'");
  await p.runs(["out"], "", { cwd: "../c# %41?" });
  assertEquals(p.read("../c# %41?/out"), "a");
});

test("a deno.json does not hide a package that a step imports as it runs", async (p) => {
  p.buildfile(
    `const write = step("write", async () => Deno.writeTextFileSync("out", (await import("late")).value));
    export const build = graph(() => write().outputs("out"));`,
    {
      "deno.json": "{}",
      "node_modules/late/package.json": json({ name: "late", version: "1.0.0", type: "module", main: "a.js" }),
      "node_modules/late/a.js": exporting("a"),
    },
  );
  await p.runs(["out"]);
  assertEquals(p.read("out"), "a");
});

test("a project is found from any folder, by every command, and its steps see no trace of the restart", async (p) => {
  p.buildfile(
    ts`import "x"; export const build = graph(() => sh‹env | cut -d= -f1 | sort; echo "$PATH" #{param("a", "")}›);`,
    {
      "x.ts": "",
    },
  );
  p.write({ "deno.json": json({ imports: { x: "./x.ts" } }), "sub/file": "" });
  const { out } = await p.flow(["-sC", "project/sub", "a=é 'b'"], { cwd: ".." });
  includes(out, "é 'b'\n");
  includes((await p.flow("list -f project/buildfile.ts", { cwd: ".." })).out, "build");
  includes((await p.flow("--complete run b")).out, "build");
  p.edit("buildfile.ts", 'import "x";', "");
  p.remove("deno.json");
  assertEquals((await p.flow(["-sC", "project/sub", "a=é 'b'"], { cwd: ".." })).out, out);
});

test("it works without a cache folder that can be written", async (p) => {
  writeValue(p, {
    "deno.json": json({ imports: { x: "./x.ts" } }),
    "value.ts": passingOn("x"),
    "x.ts": exporting("a"),
  });
  await builds(p, "a", { env: { XDG_CACHE_HOME: "/dev/null", DENO_DIR: "", TMPDIR: p.home } });
});

/** Each publishes a version, and gives the specifier of a range that holds it. */
const PUBLISHERS = {
  jsr(registry, version, value) {
    registry.jsr("@shop/n", version, { "mod.ts": exporting(value) });
    return "jsr:@shop/n@1";
  },
  npm(registry, version, value) {
    registry.npm("n", version, exporting(value));
    return "npm:n@1";
  },
  http(registry, version, value) {
    registry.files[`/n@${version}.ts`] = exporting(value);
    registry.files["/n.ts"] = () => Response.redirect(`${registry.url}/n@${version}.ts`);
    return `${registry.url}/n.ts`;
  },
};

for (const [kind, publish] of Object.entries(PUBLISHERS)) {
  test(`${kind}: modules come as deno.lock says, which flow never writes`, async (p) => {
    await using registry = new Registry(p);
    const config = json({ imports: { n: publish(registry, "1.0.0", "old") } });
    writeValue(p, { "../deno.json": config, "value.ts": passingOn("n") });
    await builds(p, "old");
    assertEquals(p.has("../deno.lock"), false);
    await underDenoRun(p);
    const lock = p.read("../deno.lock");

    publish(registry, "1.1.0", "new");
    p.remove("../deno", "out", ".flowcache");
    registry.jsr("@shop/unlocked", "1.0.0", { "mod.ts": "" });
    p.write({ "value.ts": `${passingOn("n")} import "jsr:@shop/unlocked@1";` });
    await builds(p, "old");
    await p.runs([]);
    assertEquals([p.read("../deno.json"), p.read("../deno.lock")], [config, lock]);

    p.remove("../deno", "../deno.lock");
    await underDenoRun(p);
    await builds(p, "new");
  });

  test(`${kind}: a module that differs from deno.lock is refused`, async (p) => {
    await using registry = new Registry(p);
    const config = json({ imports: { "@std/path": publish(registry, "1.0.0", "good") } });
    writeValue(p, { "deno.json": config, "value.ts": 'import "@std/path"; export const value = "";' });
    await underDenoRun(p);
    publish(registry, "1.0.0", "tampered");
    p.remove("../deno");
    const { code, err } = await p.start("run").done;
    includes(err, /Integrity check failed|checksum did not match/);
    lacks(err, `${p.home}/deno/`);
    assertEquals([code === 0, p.has("out")], [false, false]);
  });
}

test("a version that no lock file holds is in the key", async (p) => {
  await using registry = new Registry(p);
  writeValue(p, { "deno.json": "{}", "value.ts": passingOn(PUBLISHERS.jsr(registry, "1.0.0", "old")) });
  await builds(p, "old");
  await p.runs([]);
  PUBLISHERS.jsr(registry, "1.1.0", "new");
  p.remove("../deno");
  await builds(p, "new");
});

test("a frozen lock file is followed, and not added to", async (p) => {
  await using registry = new Registry(p);
  const imports = { n: PUBLISHERS.jsr(registry, "1.0.0", "a"), m: PUBLISHERS.npm(registry, "1.0.0", "b") };
  writeValue(p, {
    "deno.json": json({ imports, lock: { frozen: true, path: "my.lock" } }),
    "value.ts": passingOn("n"),
  });
  await p.shell("deno install --frozen=false");
  await builds(p, "a");
  registry.jsr("@shop/other", "1.0.0", { "mod.ts": exporting("c") });
  p.write({ "value.ts": passingOn("jsr:@shop/other@1") });
  includes((await p.start("run").done).err, "lockfile is out of date");
  assertEquals(p.read("out"), "a");
});

test("an edit to a vendored module is in the key", async (p) => {
  await using registry = new Registry(p);
  registry.jsr("@shop/n", "1.0.0", { "mod.ts": passingOn("./Inner.ts"), "Inner.ts": exporting("as published") });
  writeValue(p, { "deno.json": json({ vendor: true }), "value.ts": passingOn("jsr:@shop/n@^1.0.0") });
  await builds(p, await underDenoRun(p));
  await p.runs([]);
  await p.shell("sed -i 's/as published/patched/' vendor/*/@shop/n/1.0.0/*inner*");
  await builds(p, "patched");
});

const RULES = ts`import { output, sh } from "flow"; export const greet = () => sh‹echo hello > #{output("out")}›;`;

test("a package of rules gets the running flow, whatever is installed beside it", async (p) => {
  p.write({
    "node_modules/rules/package.json": json({ name: "rules", version: "1.0.0", type: "module" }),
    "node_modules/rules/index.js": RULES,
    "node_modules/flow/package.json": json({ name: "flow", version: "1.0.0" }),
    "node_modules/flow/index.js": 'throw new Error("another flow");',
    "package.json": json({ dependencies: { rules: "1", flow: "1" } }),
  });
  for (const load of ['import { greet } from "rules";', 'const { greet } = await import("ru" + "les");']) {
    for (const files of [{}, { "deno.json": "{}" }]) {
      p.remove("deno.json", "out");
      p.buildfile(`${load} export const build = graph(() => greet());`, files);
      assertEquals([(await p.run()).err, p.read("out")], ["", "hello\n"]);
    }
  }
});

test("a package need not declare flow", async (p) => {
  p.buildfile('import { greet } from "rules"; export const build = graph(() => greet());', {
    "node_modules/rules/package.json": json({ name: "rules", version: "1.0.0", type: "module" }),
    "node_modules/rules/index.js": RULES,
    "sub/file": "",
  });
  for (const files of [{}, { "deno.json": json({ nodeModulesDir: "manual" }) }]) {
    p.write(files);
    p.remove("out");
    assertEquals([(await p.run("-C ../project/sub")).err, p.read("out")], ["", "hello\n"]);
  }
});

test("a CommonJS package of rules gets the running flow", async (p) => {
  p.buildfile('import "flow/sql"; import { greet } from "rules"; export const build = graph(() => greet());', {
    "node_modules/rules/package.json": json({ name: "rules", version: "1.0.0" }),
    "node_modules/rules/index.js": ts`const { output, sh } = require("flow"); require("flow/sql");
      exports.greet = () => sh‹echo hello > #{output("out")}›;`,
  });
  assertEquals([(await p.run()).err, p.read("out")], ["", "hello\n"]);
  p.write({ "buildfile.ts": 'import "rules";' });
  await p.refuses("run", "once the buildfile imports it");
});

test("packages of rules from registries get the running flow", async (p) => {
  await using registry = new Registry(p);
  registry.npm("rules", "1.0.0", RULES);
  registry.jsr("@shop/rules", "1.0.0", { "mod.ts": RULES });
  for (const specifier of ["npm:rules@1", "jsr:@shop/rules@1"]) {
    p.remove("out");
    p.buildfile(`import { greet } from "${specifier}"; export const build = graph(() => greet());`, {
      "deno.json": "{}",
    });
    assertEquals([(await p.run()).err, p.read("out")], ["", "hello\n"]);
  }
});

test("a buildfile loads whatever a deno.json says, and the fault is named with its line", async (p) => {
  const FAULTS = [
    ['{\n  "imports": {\n    "a": ./a.ts\n  }\n}', "deno.json:3"],
    ['{\n  "tasks": {}\n', "deno.json:3"],
    ["[]", "deno.json:1"],
    ["\uFEFF{}", "deno.json:1", "byte order mark"],
    ['{\n\n  "imports": []\n}', "deno.json:3"],
    ['{\n  "importMap": "gone.json"\n}', "deno.json:2"],
    ['{\n\n  "nodeModulesDir": "sometimes"\n}', "deno.json:3"],
    ['{\n\n  "workspace": ["../outside"]\n}', "deno.json:3"],
    [json({ nodeModulesDir: "manual", imports: { "@std/path": "./gone.ts" } }), "gone.ts", "value.ts:2"],
    [json({ nodeModulesDir: "manual", compilerOptions: { verbatimModuleSyntax: true } }), "Context"],
    [json({ nodeModulesDir: "none" }), "local"],
  ];
  writeValue(p, {
    "value.ts": `import { Context } from "flow";
      import { join } from "@std/path"; import local from "local"; export const value = join("a", local);`,
    "node_modules/local/package.json": json({ name: "local", version: "1.0.0" }),
    "node_modules/local/index.js": 'module.exports = "b";',
    "../outside/deno.json": "{}",
  });
  for (const [text, ...parts] of FAULTS) {
    p.write({ "deno.json": text });
    const { err } = await p.run("-B");
    assertEquals(p.read("out"), "a/b");
    // The binary starts with no deno.json, so what only Deno objects to does not trouble it.
    if (!IS_BINARY || err) includes(err, "warning:", "flow goes on without deno.json", ...parts);
  }
});

test("deno.lock still counts beside a broken deno.json, and a broken deno.lock is named", async (p) => {
  await using registry = new Registry(p);
  writeValue(p, { "deno.json": "{}", "value.ts": passingOn(PUBLISHERS.jsr(registry, "1.0.0", "old")) });
  await underDenoRun(p);
  PUBLISHERS.jsr(registry, "1.1.0", "new");
  p.remove("../deno");
  p.write({ "deno.json": "{" });
  includes((await p.run()).err, "deno.json:1");
  assertEquals(p.read("out"), "old");
  p.write({ "deno.json": "{}", "deno.lock": '{\n  "version": "5",\n<<<<<<< HEAD\n' });
  includes((await p.run()).err, "deno.lock:3");
});

test("an import that fails is reported once, with its place", async (p) => {
  for (const config of [{}, { "deno.json": json({ imports: { x: "./x.ts" } }) }]) {
    for (const [text, ...parts] of [['\nimport "./gone.ts";', "gone.ts"], ['\nimport "gone";', "gone"], ["\nlet 1;"]]) {
      writeValue(p, { ...config, "value.ts": passingOn(config["deno.json"] ? "x" : "./x.ts"), "x.ts": text });
      lacks(await p.refuses("run", "x.ts:2", ...parts), "warning");
    }
  }
});

test("a module that is not UTF-8 is refused with its line", async (p) => {
  const latin1 = Uint8Array.from('// ok\nexport const value = "café";', (letter) => letter.charCodeAt(0));
  const utf16 = (start) => new Uint8Array(Uint16Array.from(start + exporting("a"), (c) => c.charCodeAt(0)).buffer);
  for (const [bytes, line] of [[latin1, 2], [utf16("\uFEFF"), 1], [utf16(""), 1]]) {
    writeValue(p, { "value.ts": bytes });
    await p.refuses("run", "not UTF-8", `value.ts:${line}`);
    p.write({ "buildfile.ts": bytes });
    await p.refuses("list", "not UTF-8", `buildfile.ts:${line}`);
  }
  writeValue(p, { "value.ts": `\uFEFF${exporting("\uFFFD")}\r\n` });
  await builds(p, "\uFFFD");
});

test("check uses the project's settings, and knows the types of the carried modules", async (p) => {
  await p.flow("init");
  const body = `/// <reference path="./flow-env.d.ts" />
    import { parse, type ParsedPath } from "@std/path"; import { assert } from "@std/assert";
    import type { Args } from "@std/cli/parse-args"; import { graph } from "flow";
    const parts: ParsedPath | undefined = parse("a.c"), args: Args[] = [];
    assert(parts); export const build = graph(() => parts.name + args);`;
  p.write({ "buildfile.ts": body });
  includes((await p.flow("check")).out, "ok types");
  p.write({
    "buildfile.ts": `${body} import { value } from "@std/yaml"; export const f = (loose) => loose + value.length;`,
    "deno.json": json({ imports: { "@std/yaml": "./x.ts" }, compilerOptions: { noImplicitAny: false } }),
    "x.ts": exporting("text"),
  });
  includes((await p.flow("check")).out, "ok types");
  p.write({ "x.ts": exporting(1) });
  await p.refuses("check", "'length' does not exist");
  p.edit("deno.json", "{", '{"exclude":["buildfile.ts"],');
  await p.refuses("check", "'length' does not exist");
  assertEquals(p.has("deno.lock"), false);
});

test("the restart keeps the process and its descriptors, which signals and make's jobserver rely on", async (p) => {
  p.build('step("f", () => console.log(Deno.pid, Deno.readTextFileSync("/dev/fd/7")))();', {
    "deno.json": "{}",
    in: "kept",
  });
  const [pid, line] = (await p.shell("echo $$; exec $FLOW run -s 7<in")).split("\n");
  assertEquals(line, `${pid} kept`);
});

test("a module that is not text is in the key by its bytes", async (p) => {
  // Its function `f` gives a number, which is written in two bytes from `low`.
  const wasm = (low) =>
    Uint8Array.of(...[0, 97, 115, 109, 1, 0, 0, 0], ...[1, 5, 1, 96, 0, 1, 127], ...[3, 2, 1, 0], ...[
      7,
      5,
      1,
      1,
      102,
      0,
      0,
    ], ...[10, 7, 1, 5, 0, 65, low, 1, 11]);
  writeValue(p, { "value.ts": 'import { f } from "./f.wasm"; export const value = String(f());' });
  for (const low of [128, 129]) {
    p.write({ "f.wasm": wasm(low) });
    await builds(p, String(low));
  }
});

test("watch follows deno.json, from its first appearance and through faults", async (p) => {
  writeValue(p, { "value.ts": passingOn("./1.ts"), "1.ts": exporting("1"), "2.ts": exporting("2") });
  const watching = p.start("watch");
  const shows = (value) => until(() => p.has("out") && p.read("out") === value, `out to be ${value}`);
  await shows("1");
  p.write({ "deno.json": json({ imports: { "./1.ts": "./2.ts" } }) });
  await shows("2");
  p.edit("deno.json", "./2.ts", "./3.ts");
  await watching.waitFor("flow goes on without");
  p.write({ "3.ts": exporting("3") });
  await shows("3");
});

test("a script's function steps follow the scopes of its deno.json", async (p) => {
  const { edited, ...files } = LOCAL_PROJECTS.scopes;
  const config = JSON.parse(files["deno.json"]);
  config.imports.flow = new URL("../dist/mod.js", import.meta.url).href;
  p.write({
    ...files,
    "deno.json": json(config),
    "script.ts": `import { step } from "flow"; import { value } from "./value.ts";
      await step("write", () => Deno.writeTextFileSync("out", value))().outputs("out").run();`,
  });
  for (const value of ["first", "second"]) {
    p.write({ [edited]: exporting(value) });
    await until(() => Date.now() - Deno.statSync(p.path(edited)).mtime > 50, "the edit to be older than the script");
    await underDenoRun(p);
    assertEquals(p.read("out"), value);
  }
});

// A run with nothing to do is answered from a stored list, which ends with anything that the verdict rests on.
import { assert, assertEquals } from "@std/assert";
import { decodeList } from "../lib/shortcut/list.ts";
import { includes, lacks, ROOT, test, ts, until } from "./support/project.ts";
import { tryShortcut, untilShortcut } from "./support/shortcut.ts";

const COPY = ts`sh‹cp #{input("in")} #{output("out")}›;`;
const OFF = { env: { FLOW_SHORTCUT: "off" } };

test("the shortcut prints what the full run would", async (p) => {
  p.build(ts`sh‹cat #{[3, 1, 2].map((n) => sh‹echo #{n} > #{output("é " + n)}›)} > #{output("all")}›;`, {
    "sub/keep": "",
  });
  const timeless = ({ out, err }) => [out.replace(/in \S+\n$|\d+}\n$/, ""), err];
  for (
    const line of [
      "run",
      "run --json",
      "run -s",
      "run --color -j1",
      "",
      "run all",
      "run -C sub",
      "run --directory=sub",
      "run -f sub/../buildfile.ts",
    ]
  ) {
    const full = await untilShortcut(p, line).then(() => tryShortcut(p, line, OFF));
    assertEquals([full.isShortcut, ...timeless(full)], [false, ...timeless(await untilShortcut(p, line))], line);
  }
  includes((await untilShortcut(p, "run")).out, /^4 fresh in [\d.]+m?s$/m);
});

const SAY = (value) => ts`sh‹echo #{String(${value})} > #{output("out")}›;`;
const PACKAGE = {
  "node_modules/p/package.json": '{"type":"module","version":"1.0.0"}',
  "node_modules/p/index.js": 'export * from "./v.js";',
};

/** Each has the buildfile's top, its builder, its files, and a change after which `out` must hold "new". */
const CHANGES = {
  "an input, with its size and time kept": [
    "",
    COPY,
    { in: "old" },
    "cp -p in keep; printf new > in; touch -r keep in",
  ],
  "an output": ["", COPY, { in: "new" }, "rm out"],
  "the buildfile": ["", SAY('"old"'), {}, "sed -i s/old/new/ buildfile.ts"],
  "a module": [
    'import { v } from "./v.ts";',
    SAY("v"),
    { "v.ts": 'export const v = "old";' },
    "sed -i s/old/new/ v.ts",
  ],
  "a JSON module": [
    'import v from "./v.json" with { type: "json" };',
    SAY("v"),
    { "v.json": '"old"' },
    "sed -i s/old/new/ v.json",
  ],
  "a file inside a package": ['import { v } from "p";', SAY("v"), {
    ...PACKAGE,
    "node_modules/p/v.js": 'export const v = "old";',
  }, "sed -i s/old/new/ node_modules/p/v.js"],
  "a JSON file that a package requires": [
    'import v from "p";',
    SAY("v"),
    {
      "node_modules/p/package.json": "{}",
      "node_modules/p/index.js": 'module.exports = require("./v.json");',
      "node_modules/p/v.json": '"old"',
    },
    "sed -i s/old/new/ node_modules/p/v.json",
  ],
  "the main file of a folder that is required": ['import v from "./c.cjs";', SAY("v"), {
    "c.cjs": 'module.exports = require("./d");',
    "d/package.json": '{"main":"old.cjs"}',
    "d/old.cjs": 'module.exports = "old";',
    "d/new.cjs": 'module.exports = "new";',
  }, "sed -i s/old/new/ d/package.json"],
  "which package a package finds": ['import v from "p";', SAY("v"), {
    "node_modules/p/package.json": "{}",
    "node_modules/p/index.js": 'module.exports = require("q");',
    "node_modules/q/index.js": 'module.exports = "old";',
    "next/q/index.js": 'module.exports = "new";',
  }, "mv next node_modules/p/node_modules"],
  "a file that is read through its handle": [
    'import { open } from "node:fs/promises"; const v = await (await open("v")).readFile();',
    SAY("v"),
    { v: "old" },
    "printf new > v",
  ],
  "a package of the same workspace": [
    'import { v } from "p";',
    SAY("v"),
    { "p/package.json": '{"type":"module"}', "p/index.js": 'export const v = "old";' },
    "sed -i s/old/new/ p/index.js",
    "mkdir node_modules; ln -s ../p node_modules/p",
  ],
  "where a folder really is": [
    "",
    SAY('Deno.realPathSync("now/x").split("/").at(-2)'),
    {},
    "ln -sfn new now",
    "mkdir -p old/x new/x; ln -s old now",
  ],
  "the name of a folder behind a link": [
    "",
    SAY('Deno.realPathSync("now/x").split("/").at(-2)'),
    {},
    "mv old new; ln -sfn new now",
    "mkdir -p old/x; ln -s old now",
  ],
  "a file beside the folder that a link leads to": [
    "",
    SAY('Deno.readTextFileSync("link/../v")'),
    { "d/e/keep": "", "d/v": "old" },
    "printf new > d/v",
    "ln -s d/e link",
  ],
  "a link that a path leaves by ..": [
    "",
    SAY('Deno.readTextFileSync("link/../v")'),
    { "a/e/keep": "", "a/v": "old", "b/e/keep": "", "b/v": "new" },
    "ln -sfn b/e link",
    "ln -s a/e link",
  ],
  "deno.json": ['import { v } from "v";', SAY("v"), {
    "deno.json": '{"imports":{"v":"./old.ts"}}',
    "old.ts": 'export const v = "old";',
    "new.ts": 'export const v = "new";',
  }, "sed -i s/old/new/ deno.json"],
  "a flow.yaml that was not there": ["", SAY('param("v", "old")'), {}, "echo 'parameters: { v: new }' > flow.yaml"],
  "a file that a builder reads": ["", SAY('Deno.readTextFileSync("v")'), { v: "old" }, "printf new > v"],
  "a file that is read with await": [
    'const v = await Deno.readTextFile("v");',
    SAY("v"),
    { v: "old" },
    "printf new > v",
  ],
  "a file that node:fs finds missing": [
    'import fs from "node:fs";',
    SAY('fs.existsSync("v") ? "new" : "old"'),
    {},
    "touch v",
  ],
  "a listing by node:fs": ['import { readdir } from "node:fs/promises"; const v = await readdir("d");', SAY("v"), {
    "d/old": "",
  }, "mv d/old d/new"],
  "a glob": ["", SAY('glob("d/**/*.c").length > 1 ? "new" : "old"'), { "d/e/a.c": "" }, "touch d/e/b.c"],
  "a glob among the inputs": ["", ts`sh‹cat d/* > #{output("out")}›.inputs("d/*");`, { "d/a": "" }, "printf new > d/b"],
  "a .env file": ["", ts`sh‹echo $V > #{output("out")}›.env(".env");`, { ".env": "V=old" }, "echo V=new > .env"],
  "where a link leads": ["", COPY, { a: "old", b: "new" }, "ln -sf b in", "ln -s a in"],
  "a tool earlier on PATH": ["", ts`sh‹tool > #{output("out")}›.env({ PATH: "first:second:/bin" });`, {
    "second/tool": "#!/bin/sh\necho old",
    next: "#!/bin/sh\necho new",
  }, "mkdir first; mv next first/tool"],
  "a header from a depfile": [
    "",
    ts`sh‹cat h > #{output("out")}; echo o: h > #{depfile("d")}›;`,
    { h: "old" },
    "printf new > h",
  ],
  "a file that the builder of a later() reads": [
    "",
    ts`later(sh‹touch #{output("first")}›, () => { return ${SAY('Deno.readTextFileSync("v")')} });`,
    { v: "old" },
    "printf new > v",
  ],
};

for (const [what, [top, body, files, change, setUp = ":"]] of Object.entries(CHANGES)) {
  test(`the shortcut ends with a change to ${what}`, async (p) => {
    p.buildfile(`${top}\nexport const build = graph(() => { ${body} });`, files);
    await p.shell(setUp);
    await untilShortcut(p);
    await p.shell(change);
    assertEquals([(await tryShortcut(p)).isShortcut, p.read("out").trim()], [false, "new"]);
  });
}

for (
  const [how, name, body] of [
    ["a command", "V", ts`sh‹echo $V > #{output("out")}›;`],
    ["Deno.env", "V", SAY('Deno.env.get("V")')],
    ["process.env", "V", SAY("process.env.V")],
    ["a copy of all variables", "V", SAY("Deno.env.toObject().V")],
    ["words()", "V", SAY('words("V")')],
    ["a parameter", "FLOW_PARAM_v", SAY('param("v", "")')],
  ]
) {
  test(`the shortcut ends with a variable that ${how} reads, and with no other`, async (p) => {
    p.build(body);
    await untilShortcut(p);
    assert((await tryShortcut(p, "run", { env: { UNRELATED: "1" } })).isShortcut);
    await p.flow("run", { env: { [name]: "new" } });
    assertEquals(p.read("out"), "new\n");
  });
}

test("the shortcut ends with a new variable that a package finds by going through them all", async (p) => {
  p.buildfile(`import { v } from "p";\nexport const build = graph(() => { ${SAY("v")} });`, {
    ...PACKAGE,
    "node_modules/p/v.js": 'export const v = Object.keys(process.env).filter((name) => name.startsWith("app_"));',
  });
  await untilShortcut(p);
  await p.flow("run", { env: { app_new: "1" } });
  assertEquals(p.read("out"), "app_new\n");
});

test("the shortcut ends with another run's work, a nearer buildfile and another flow", async (p) => {
  p.build(ts`sh‹echo #{param("v", "a")} > live›.inputs("in");`, { in: "", "sub/keep": "" });
  await untilShortcut(p);
  await p.run("v=b");
  await p.flow("run");
  assertEquals(p.read("live"), "a\n");

  await untilShortcut(p, "run", { cwd: "sub" });
  p.module("sub/buildfile.ts", ts`export const build = graph(() => sh‹touch nearer›);`);
  await p.flow("run", { cwd: "sub" });
  assert(p.has("sub/nearer"));

  await p.shell(`cp -R ${ROOT}/bin ${ROOT}/dist ..`);
  p.start = (line, options) => p.spawn(`${p.home}/bin/flow`, line.split(" "), options);
  await untilShortcut(p);
  await p.shell("echo >> ../dist/cli.js");
  assertEquals((await tryShortcut(p)).isShortcut, false);
});

test("a build.ninja has the shortcut too", async (p) => {
  p.write({
    "build.ninja": "include rules\nbuild out: say in\n",
    rules: "rule say\n  command = cat $in > $out\n",
    in: "old",
  });
  await untilShortcut(p);
  p.write({ in: "new" });
  await untilShortcut(p);
  assertEquals(p.read("out"), "new");
  p.edit("rules", "cat $in", "cat $in $in");
  await p.flow("run");
  assertEquals(p.read("out"), "newnew");
});

const CREATE = 'import { createRequire } from "node:module";';

for (
  const [code, reason] of [
    ['new Deno.Command("true").outputSync();', "starts a program"],
    ['(await import("node:child_process")).execSync("true");', "starts a program"],
    ["new Date();", "reads the clock"],
    ['new Intl.DateTimeFormat("en").format();', "may use DateTimeFormat"],
    ["Math.random();", "uses chance"],
    ["performance.now();", "may use performance.now in buildfile.ts"],
    ['await import("#local").catch(() => {});', "may go on after an import has failed"],
    ["process.umask();", "may use umask"],
    ['(await import("node:fs")).readFileSync(0);', "reads standard input"],
    ['Deno.readFileSync("/dev/stdin");', "reads /dev/stdin"],
    ['import.meta.resolve("flow");', "may use import.meta.resolve"],
    [`${CREATE} const require = createRequire(import.meta.url); require.resolve("./v.ts");`, "may use require.resolve"],
    [`${CREATE} const find = createRequire(import.meta.url); find.resolve("./v.ts");`, "may use createRequire"],
    ['console.log("hello");', "prints"],
    ['Deno.writeTextFileSync("note", "");', "writes a file"],
    ['await import("./" + "v.ts");', "imports a module by a computed name"],
    ["export const more = graph(() => sh`true`);", "more:true always runs"],
  ]
) {
  test(`${code} rules the shortcut out, and why -d says so`, async (p) => {
    const line = code.includes("more") ? "build more" : "build";
    p.buildfile(`${code}\nexport const build = graph(() => { ${COPY} });`, { in: "", "v.ts": "" });
    includes((await p.flow(`why -d ${line}`)).err, "must still load the buildfile", reason);
    for (const _ of [1, 2, 3]) await p.flow(`run ${line}`);
    assertEquals(p.has(".flowcache/fresh"), false);
  });
}

test("a warning is given each time", async (p) => {
  p.build(ts`sh‹touch #{output("out")}›.inputs("none/*");`);
  for (const _ of [1, 2, 3, 4]) includes((await p.flow("run")).err, "matches no file");
  lacks((await p.flow("why -d")).err, "must still load");
});

test("a damaged list is ignored, and a held lock is waited for", async (p) => {
  p.buildfile(
    ts`export const build = graph(() => { ${COPY} });
    export const hold = graph(() => sh‹touch started; while test -e hold; do sleep 0.01; done; printf 2 > in›);`,
    { in: "1", hold: "" },
  );
  for (const harm of ["printf x | dd of=$f bs=1 seek=300 conv=notrunc", "truncate -s 64 $f", ": > $f"]) {
    await untilShortcut(p);
    await p.shell(`for f in .flowcache/fresh/*; do ${harm}; done`);
    assertEquals((await tryShortcut(p)).isShortcut, false, harm);
  }
  await untilShortcut(p);
  p.start("run hold");
  await until(() => p.has("started"));
  const second = p.start("run");
  await second.waitFor("waiting for another flow run");
  p.remove("hold");
  await second.done;
  assertEquals(p.read("out"), "2");
});

test("in a large graph the list spares the untouched steps, through any edits", async (p) => {
  const sources = Object.fromEntries(Array.from({ length: 210 }, (_, n) => [`src/${n}`, `${n} `]));
  p.build(
    ts`const copies = glob("src/*").map((path) => sh‹cp #{input(path)} #{output("out/" + path)}›);
    sh‹cat #{copies} $EXTRA > #{output("all")}›;`,
    sources,
  );
  const check = () => p.shell("cat $(ls src/* | LC_ALL=C sort) | cmp - all");
  await untilShortcut(p, "run --json");
  for (
    const [edit, ran] of [
      ["echo 1 > src/1", ["all", "out/src/1"]],
      ["echo 2 > new; mv new src/2", ["all", "out/src/2"]],
      ["echo 3 > src/1; touch src/*", ["all", "out/src/1"]],
      ["rm out/src/5; echo spoilt > out/src/6", []],
      ["echo 4 > src/new", ["all", "out/src/new"]],
      ["echo 5 > src/new", ["all", "out/src/new"]],
    ]
  ) {
    await p.shell(edit);
    assertEquals((await p.flow("run --json")).having("ran"), ran, edit);
    await check();
  }
  await untilShortcut(p, "run --json");
});

test("the list holds every file and variable that the runtime says the buildfile asked for", async (p) => {
  p.buildfile(
    ts`import fs from "node:fs";
    const tries = [() => fs.readFileSync("a"), () => fs.statSync("b"), () => fs.promises.lstat("c"), () => fs.openSync("d"),
      () => Deno.open("e"), () => Deno.readLink("f"), () => Deno.realPath("g"), () => Array.fromAsync(Deno.readDir("h")),
      () => fs.promises.access("i"), () => fs.opendirSync("j").readSync(), () => fs.globSync("k/*"), () => process.env.ONE,
      () => new Promise((end) => fs.createReadStream("l").on("error", end)), () => Deno.env.has("TWO"), () => fs.promises.readFile("m")];
    for (const attempt of tries) await Promise.try(attempt).catch(() => {});
    export const build = graph(() => { ${COPY} });`,
    { in: "", "k/file": "" },
  );
  await untilShortcut(p);
  const { paths, head } = decodeList(Deno.readFileSync(p.path(`.flowcache/fresh/${p.list(".flowcache/fresh")[0]}`)));
  await p.flow("run", { env: { FLOW_SHORTCUT: "off", DENO_AUDIT_PERMISSIONS: `${p.home}/audit` } });
  const asked = p.read("../audit").trim().split("\n").map((line) => JSON.parse(line));
  const valuesOf = (kind) =>
    asked.filter(({ permission, value }) => permission === kind && value).map(({ value }) => value);
  const inProject = (path) => path.replace(`${p.dir}/`, "").replace(/^\.\//, "");
  const files = new Set(valuesOf("read").map(inProject).filter((path) => !/^(\/|file:|\.flowcache|\.$|<)/.test(path)));
  assert(files.size >= 12, [...files].join());
  assertEquals(files.difference(new Set(paths.map(inProject))), new Set());
  const variables = new Set(valuesOf("env").filter((name) => !/^(FLOW|DENO|NODE)_/.test(name)));
  assertEquals([variables.has("ONE"), variables.difference(new Set(head.variables))], [true, new Set()]);
});

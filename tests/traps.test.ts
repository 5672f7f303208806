// What a newcomer writes first gives the right result, or a warning with the line to write.
import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

async function warningsOf(p, body, line = []) {
  p.build(body);
  return (await p.flow(["order", ...line])).err;
}

async function warns(p, bodies, ...parts) {
  for (const body of bodies) includes(await warningsOf(p, body), "warning:", "buildfile.ts:2", ...parts);
}

async function isQuiet(p, ...bodies) {
  assertEquals(await warningsOf(p, bodies.join(";")), "");
}

test("flags that reach a command as one word are warned of, once", async (p) => {
  const list = ts`for (const n of [1, 2]) sh‹cc #{param("f", ["-O0"])} #{n}›`;
  for (const given of ["f=-DA -DB", "f=-Wl,-z,now"]) {
    const warnings = await warningsOf(p, list, [given]);
    includes(warnings, "split at commas", 'words("f"');
    assertEquals(warnings.match(/warning:/g).length, 1);
  }
  assertEquals(await warningsOf(p, list, ['f=["a b"]']), "");
  await warns(p, [ts`sh‹cc #{"-DA=1 -DB"}›`], "as one argument");
  p.build(ts`sh‹true #{sh‹echo -DA -DB›.quiet().text()}›;`);
  includes((await p.run()).err, "write .words()");
  await isQuiet(p, ts`sh‹go build -ldflags "#{"-s -w"}"›`, ts`sh‹cmake #{"-DFLAGS=-O2 -g"} #{"- a - b"}›`);
});

test("nothing between quotes is warned of", async (p) => {
  await warns(p, [ts`sh‹[ -n "#{undefined}" ]›`, ts`sh‹echo '#{false}'›`], '${value || ""}');
  await isQuiet(p, ts`sh‹echo #{undefined} "#{[]}" "#{""}"›`);
});

test("a value in a second shell's script is warned of where it could be syntax", async (p) => {
  await warns(p, [
    ts`sh‹bash -c "echo #{"a; b"}"›`,
    ts`sh‹true && docker run x /bin/sh -e -lc 'cat #{input("a b")}'›`,
    ts`sh‹bash -o pipefail -c "echo #{sh‹date›.text()}"›`,
    ts`sh‹ssh -p 22 #{"host"} "rm #{"*"}"›`,
    ts`sh‹eval "x=#{"a b"}"›`,
    ts`sh‹sh -e <<END${"\n"}echo #{"$x"}${"\n"}END›`,
  ], "as shell syntax");
  await isQuiet(
    p,
    ts`sh‹sh -c "echo #{"plain/1.txt"}"›`,
    ts`sh‹sh -c #{"echo a; echo b"}›`,
    ts`sh‹bash -c 'echo "$1"' - x#{"a; b"} > y#{"a b"}›`,
    ts`sh‹sh run.sh -c x; cc -c x#{"a b"}; ssh -i x#{"a b"} host›`,
  );
});

test("an empty value may stand before another, and else the error says how to join them", async (p) => {
  p.build(ts`sh‹printf '[%s]' #{""}#{"/o p"}/bin "#{""}#{"/x"}"; /bin/echo #{""}#{"y"}›;`);
  assertEquals((await p.flow("run -s")).out, "[/o p/bin][/x]y\n");
  for (const command of [ts`#{""}#{""}/bin`, ts`#{""}/bin`, ts`#{undefined}#{"/opt"}`]) {
    p.build(ts`sh‹echo ${command}›;`);
    await p.refuses("run", "join the parts in JavaScript");
  }
});

test("glob() over what the same run writes is warned of, before and after the files exist", async (p) => {
  const bodies = [
    ts`sh‹touch #{output("parts/")}a›; glob("parts/*")`,
    ts`sh‹touch parts/a.csv›.outputs("parts/a*"); glob("parts/*.csv")`,
    ts`sh‹touch #{output("src/gen.c")}›; glob("src/*.c")`,
  ];
  await warns(p, bodies, "looks at the files before", "later(");
  p.write({ "parts/a.csv": "", "src/gen.c": "", "src/main.c": "", "page.md": "" });
  await warns(p, bodies, "looks at the files before");
  await isQuiet(
    p,
    ts`sh‹touch #{output("src/gen.c")} #{output("src/main.o")} #{output("dist/")}›`,
    'glob("src/*.c", "!src/gen.c"); glob("*"); glob("**/*.md")',
  );
});

test(".env() loads files, under the environment, and counts their values", async (p) => {
  p.build(ts`sh‹node=1; sh show > #{output("out")}›.env(".env", "conf/more");`, {
    show: 'printf "[%s]" "$A" "$B" "$C" "$D" "$E" "$F"',
    ".env":
      "\ufeff# note\r\nexport A = one # two\r\n\r\nB=\"x\\n${A}\r\n\\${A}\"\r\nC='${A}#'\r\nD=\r\nE=old\r\nF=file",
    "conf/more": "E=${A}#${NO:-1}\n",
  });
  p.env.F = "outer";
  await p.runs(["out"]);
  assertEquals(p.read("out"), "[one][x\none\n${A}][${A}#][][one#1][outer]");
  p.edit(".env", "D=", "D=d");
  await p.runs(["out"]);
  includes(p.read("out"), "[d]");
  p.write({ ".env": 'A=1\nB="hunter2\n' });
  lacks(await p.refuses("run", ".env:2", "NAME=value"), "hunter2");
});

test(".env() masks secrets, and warns of a file that cannot take effect", async (p) => {
  p.build(ts`sh‹echo $API_TOKEN $MODE›.env(".env");`, { ".env": "API_TOKEN=hunter2\nMODE=production" });
  assertEquals((await p.flow("run -s")).out, "*** production\n");
  await warns(p, [ts`sh‹true›.env(".env.local")`], "there is no file .env.local");
  await warns(p, ['step("f", () => 1)().env(".env")'], "loadEnvFile");
  await warns(p, [ts`sh‹touch #{output(".env")}›; sh‹true›.env(".env")`], "looks at the files before");
});

test("an option that does not exist is warned of", async (p) => {
  await warns(p, [ts`graph(() => sh‹true›).with({ release: true })()`], "with({ config: { release: … } })");
  await warns(p, [ts`graph(() => sh‹true›).with({ cwd: "a" })()`], "with({ dir: … })");
  await warns(p, [ts`graph(() => sh‹true›, { seriel: true })()`], "Did you mean serial?");
  await warns(p, [ts`sh‹true›.resources({ cpu: 2 })`, ts`sh‹true›.service({ port: 1 })`], "has no option");
});

test("flow.yaml takes the shell's fallbacks and the standard tags", async (p) => {
  p.build('step("f", (ctx) => console.log(JSON.stringify(ctx.config.all)))();', {
    "flow.yaml": [
      "parameters:\n  all:",
      ...["${SET:-x}", "${EMPTY:-x}", "${EMPTY-x}", "${NO:-${SET}{}}", "${SET:+y}${NO:+y}", "$${NO:-x}", "${a b}"],
      ...["!!int 5", '!!float "1.5"', "!!bool true", "!!str 5", "!!timestamp 2020-01-02", '"a !!int b"'],
    ].join("\n  - "),
  });
  const { out } = await p.flow("run -s", { env: { SET: "s", EMPTY: "" } });
  assertEquals(JSON.parse(out), [
    "s",
    "x",
    "",
    "s{}",
    "y",
    "${NO:-x}",
    "${a b}",
    5,
    1.5,
    true,
    "5",
    "2020-01-02",
    "a !!int b",
  ]);
  p.build(ts`sh‹echo #{param("a")}›;`, { "flow.yaml": "parameters:\n  a: ${NO:?Ask for a token.}" });
  await p.refuses("run", "needs the variable NO", "Ask for a token.");
  p.write({ "flow.yaml": "parameters:\n  a: !secret x" });
  await p.refuses("run", "flow.yaml:2", "The tags are");
});

test("a builder that never ends is stopped at the limit", async (p) => {
  p.build('const f = step("f", () => 1); for (;;) f();');
  await p.refuses("order", "at most 1000000 steps", "buildfile.ts:2");
});

test("a here-document may be indented", async (p) => {
  p.build(ts`sh‹
    cat <<END
    a=#{"1\n  2"}
      b
    END
    cat <<'END'
  \#{c}
  END
    echo done›;`);
  assertEquals((await p.flow("run -s")).out, "a=1\n  2\n  b\n${c}\ndone\n");
});

test("make's usual targets get their counterparts as hints", async (p) => {
  p.build(ts`sh‹true›;`);
  await p.refuses("run clean", "flow delete");
  await p.refuses("run all", "runs the default target");
});

test("flow list shows a parameter that every target has once", async (p) => {
  p.buildfile(ts`const cc = words("CC", "cc");
    export const build = graph(() => sh‹#{cc} #{param("own", 1)}›);
    export const other = graph(() => sh‹#{cc}›);`);
  const { lines } = await p.flow("list");
  assertEquals(lines.map((line) => line.trim()).filter((line) => line.includes("=")), ["own=1", "CC=cc"]);
});

test("a command whose output is a value is stopped at the limit", async (p) => {
  p.build(ts`sh‹echo #{sh‹cat /dev/zero›.quiet().text()}›;`);
  const { err } = await p.flow("run -s", { code: 1 });
  includes(err.slice(-1000), "more than 64 MiB of output cannot be used as a value");
});

for (const observing of ["auto", "off"]) {
  test(`an install runs again when what it wrote has gone, with observing ${observing}`, async (p) => {
    p.env.FLOW_OBSERVE = observing;
    const commands = [
      ts`mkdir -p #{to}/include; cp #{input("a.h")} #{to}/include`,
      ts`install -D #{input("a.h")} #{to}/include/a.h`,
    ];
    for (const to of [`${p.home}/stage`, "stage"]) {
      for (const command of commands) {
        p.build(ts`const to = param("to"); sh‹${command}›.alias("install");`, { "a.h": "x" });
        await p.runs(["install"], `to=${to}`);
        await p.runs([], `to=${to}`);
        await p.shell(`rm ${to}/include/a.h`);
        includes((await p.flow(`why to=${to}`)).out, "a.h (which it wrote) is gone");
        await p.runs(["install"], `to=${to}`);
        await p.shell(`rm -r ${to}/include`);
      }
    }
  });
}

test("a step without outputs does not run again for a scratch file that has gone", async (p) => {
  p.build(ts`sh‹sh #{input("check")}›.alias("check");`, { check: 'mktemp -p .. > "$PWD/log"' });
  await p.runs(["check"]);
  await p.shell("rm $(cat log) log");
  await p.runs([]);
});

test("a value that starts with ~/ is warned of", async (p) => {
  const bodies = [ts`sh‹mkdir -p #{param("prefix", "~/.local")}/bin›`, ts`sh‹touch #{output("~/bin/a")}›`];
  await warns(p, bodies, "a folder named ~", 'Deno.env.get("HOME")');
  await isQuiet(p, ts`sh‹ls ~/#{"bin"} #{"a~/b"}›`, ts`sh‹true host:#{"~/a"}›`);
});

test(".env() fills in $NAME where that is set", async (p) => {
  p.build(ts`sh‹echo "$B $C $D"›.env(".env");`, { ".env": 'A=1\nB=$A/x$A\nC="$A \\$A"\nD=pa$$A$unset' });
  assertEquals((await p.flow("run -s")).out, "1/x1 1 $A pa$$A$unset\n");
});

test("a command's words or text, used as if they were known, point to later()", async (p) => {
  for (const use of ["words().map(String)", "words().join()", "text().split()", "text().trim()"]) {
    p.build(ts`sh‹echo a›.${use};`);
    await p.refuses("run", "not known until the command has run", "buildfile.ts:2", "later(");
  }
  p.build(ts`[...sh‹echo a›.words()];`);
  await p.refuses("run", "not known until the command has run");
});

test("an install runs again when something else has replaced what it wrote", async (p) => {
  const installed = `${p.home}/stage/a.h`;
  p.build(ts`sh‹install -D #{input("a.h")} ${installed}›.alias("install");`, { "a.h": "x" });
  await p.runs(["install"]);
  await p.shell(`touch ${installed}`);
  await p.runs([]);
  await p.shell(`echo other > ${installed}`);
  includes((await p.flow("why")).out, "a.h (which it wrote) has changed");
  await p.runs(["install"]);
  await p.runs([]);
});

test("a function that takes a mark for a path is told to take its .path", async (p) => {
  for (const write of ["Deno.writeTextFile", '(await import("node:fs/promises")).writeFile']) {
    p.build(`step("save", async (_ctx, file) => ${write}(file, "text"))(output("out/a"));`);
    includes((await p.flow("run", { code: 1 })).err, 'output("out/a") arrives as a record', ".path");
  }
});

test("a glob() that is meant for folders says that it gives none", async (p) => {
  p.build(ts`sh‹echo #{glob(param("pattern"), "!packages/old")}›;`, { "packages/a/x": "", "packages/old/x": "" });
  const warningsOf = async (pattern) => (await p.flow(`order pattern=${pattern}`)).err;
  for (const pattern of ["packages/*", "packages", "packages/a/*/"]) includes(await warningsOf(pattern), "no folders");
  for (const pattern of ["packages/**", "packages/*.c", "packages/o*", "*"]) {
    assertEquals(await warningsOf(pattern), "");
  }
});

// words() and args(): what a builder takes from the command line.
import { assertEquals } from "@std/assert";
import { splitWords } from "../lib/shell/words.ts";
import { includes, lacks, test, ts } from "./support/project.ts";

async function printed(p, line, options) {
  const { out, err } = await p.flow(["run", "-s", ...line], options);
  assertEquals(err, "");
  return out.trim();
}

test("text is split into the words that sh makes of it", async (p) => {
  for (const text of [" a  b\tc ", `'a b' "c d"e`, String.raw`-DN=\"x\" a\ b "\a\"\\" '\'`, `'' ""`, "a\\\nb", ""]) {
    const words = await p.shell(`set -- ${text}\nfor word; do printf '[%s]' "$word"; done`);
    assertEquals(splitWords(text, "it").map((word) => `[${word}]`).join(""), words);
  }
  assertEquals(splitWords("$HOME * $(x y) #z", "it"), ["$HOME", "*", "$(x", "y)", "#z"]);
});

test("words() ranks the default, the variable, flow.yaml and the command line", async (p) => {
  p.build(ts`sh‹printf '[%s]' #{words("FLAGS", "-a '-b c'")} #{words("NONE")}›;`);
  const env = { FLAGS: "-e -f" };
  assertEquals(await printed(p, []), "[-a][-b c]");
  assertEquals(await printed(p, [], { env }), "[-e][-f]");
  p.write({ "flow.yaml": "parameters:\n  FLAGS: [-y, y y, 1.10]" });
  assertEquals(await printed(p, [], { env }), "[-y][y y][1.10]");
  assertEquals(await printed(p, ["FLAGS=-Wl,-z,now x"], { env }), "[-Wl,-z,now][x]");
  assertEquals(await printed(p, ["FLAGS="], { env }), "[]");
  await p.refuses(["run", "FLAGS=it's"], "the parameter FLAGS has a ' that is never closed", "buildfile.ts:2");
});

test("words() without a default takes its caller's", async (p) => {
  p.buildfile(ts`const inner = graph(() => sh‹echo #{words("F")}›);
    const outer = graph(() => (words("F", "a b"), inner()));
    export const build = graph(() => { inner(); outer(); }, { serial: true });`);
  assertEquals(await printed(p, []), "a b");
});

test("a function that has captured words() or args() runs again when they change", async (p) => {
  p.build(
    `const all = [words("F"), args()]; step("f", () => Deno.writeTextFileSync("out", all.join("|")))().outputs("out");`,
  );
  await p.runs(["out"], "", { env: { F: "a" } });
  await p.runs([], "", { env: { F: "a" } });
  await p.runs(["out"], "", { env: { F: "b" } });
  await p.runs(["out"], "-- x", { env: { F: "b" } });
  assertEquals(p.read("out"), "b|x");
});

test("the words after -- go to args(), and are else targets and parameters", async (p) => {
  p.buildfile(ts`export const build = graph(() => sh‹echo built #{param("x", "0")}›);
    export const test = graph(() => sh‹printf '[%s]' #{param("x", "0")} #{args()}›);`);
  assertEquals(await printed(p, ["test", "--", "-j", "a b", "x=1", "build", "--"]), "[0][-j][a b][x=1][build][--]");
  assertEquals(await printed(p, ["test", "x=2", "--", "x=1", "y=1"]), "[2][x=1][y=1]");
  assertEquals(await printed(p, ["--", "test", "x=1"]), "[1]");
  await p.refuses("run build -- --grep", "${args()}");
  includes((await p.flow("describe test -- a")).out, "0 a");
  includes((await p.flow("list")).out, "-- ARGS…");
  lacks((await p.flow("list --json")).out, '"--"');
});

test("args() works at the top of the buildfile", async (p) => {
  p.buildfile(
    ts`const [rest, x] = [args(), param("x", "0")]; export const build = graph(() => sh‹echo #{x} #{rest}›);`,
  );
  assertEquals(await printed(p, ["--", "--a", "y=1"]), "0 --a y=1");
  await p.refuses("run -- x=1", "meant for args()");
});

test("a command's words are arguments, also in compile_commands.json", async (p) => {
  p.build(
    ts`const flags = sh‹printf '%s\n' '-DA -DB=a\ b' '-DC="c d"'›;
    sh‹printf '[%s]' #{flags.words()} #{sh‹true›.words()}›;
    sh‹true cc #{flags.words()} -DV=#{sh‹touch ran; echo 1›.quiet().text()} -c #{input("m.c")}›;`,
    { "m.c": "" },
  );
  includes((await p.flow("compdb")).err, "the value of build:touch is not known");
  assertEquals(JSON.parse(p.read("compile_commands.json"))[0].arguments, [
    "cc",
    "-DA",
    "-DB=a b",
    "-DC=c d",
    "-c",
    "m.c",
  ]);
  assertEquals(p.has("ran"), false);
  assertEquals(await printed(p, []), "[-DA][-DB=a b][-DC=c d]");
});

test("a variable that param() passes over is warned of", async (p) => {
  p.build(
    ts`sh‹echo #{param("DESTDIR", "")} #{param("PREFIX", Deno.env.get("PREFIX") ?? "/usr")} #{param("x", "0")}›;`,
  );
  const env = { PREFIX: "/opt", x: "1" };
  assertEquals(await printed(p, [], { env }), "/opt 0");
  env.DESTDIR = "stage";
  includes((await p.run("", { env })).err, "does not read the variable DESTDIR", 'Deno.env.get("DESTDIR")');
  assertEquals(await printed(p, ["DESTDIR=other"], { env }), "other /opt 0");
});

test("args() works inside a later(), or says where to call it", async (p) => {
  p.buildfile(ts`const helper = () => sh‹echo #{args()}›;
    export const test = graph(() => later(sh‹true›, () => sh‹printf '[%s]' #{args()}›));
    export const hidden = graph(() => later(sh‹true›, () => helper()));`);
  assertEquals(await printed(p, ["test", "--", "-k", "x=1", "hidden"]), "[-k][x=1][hidden]");
  assertEquals(await printed(p, ["hidden"]), "");
  includes((await p.flow("run hidden -- hidden", { code: 1 })).err, "args() is first called inside a later()");
});

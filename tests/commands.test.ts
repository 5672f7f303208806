import { assertEquals } from "@std/assert";
import { includes, test, ts } from "./support/project.ts";

async function prints(p, command, expected, options) {
  p.build(`${command};`);
  assertEquals((await p.flow("run -s", options)).out, expected);
}

test("values are words, arrays give several, and false gives none", (p) =>
  prints(
    p,
    ts`sh‹printf '[%s]' #{"a b"} #{[1, ["$HOME", false]]} #{null} -I#{"x y"} "#{"*"}" '#{"it's"}!' #{""}›`,
    "[a b][1][$HOME][-Ix y][*][it's!][]\n",
  ));

test("raw text is shell syntax, also in an array", (p) =>
  prints(p, ts`sh‹echo a #{[sh.raw("|"), "tr", "a", "$"]}›`, "$\n"));

test("the template is read as typed", (p) =>
  prints(p, ts`sh‹printf '%s\n' 'a\b' "\#{X:-d}" \‹echo t\››`, "a\\b\nd\nt\n"));

test("a here-document keeps its values as text", (p) =>
  prints(
    p,
    ts`sh‹cat <<END
#{"$(echo no) \\n"}
END›`,
    "$(echo no) \\n\n",
  ));

test("a path is right from cwd, and is neither an option nor looked up", async (p) => {
  p.write({ "-n": "dash\n", ls: "#!/bin/sh\necho own", "sub/x": "" });
  await prints(p, ts`sh‹cat #{input("-n")}; #{input("ls")}›`, "dash\nown\n");
  await prints(p, ts`sh‹echo #{[input("ls"), input("sub/x")]}›.cwd("sub")`, "../ls x\n");
});

test("a step stands for its outputs, its text or its value", (p) =>
  prints(
    p,
    ts`const made = sh‹touch #{output("a")} #{output("b")}; echo x: > #{depfile("d")}›;
    sh‹printf '[%s]' #{made} #{sh‹echo " t u "›.quiet().text()} #{step("list", () => [1, "2 3"])()}›`,
    "[a][b][t u][1][2 3]\n",
  ));

test("a failure in any line or stage fails the step", async (p) => {
  for (const command of ["false; touch on", "false | cat; touch on", "no-such-program"]) {
    p.build(ts`sh‹${command}›;`);
    await p.run("", { code: 1 });
  }
  assertEquals(p.has("on"), false);
});

test("a declared output that is not written is a failure", async (p) => {
  p.build(ts`sh‹true›.outputs("out/deep/x");`);
  includes((await p.run("", { code: 1 })).err, "did not write its output out/deep/x");
});

test("node_modules/.bin comes first on PATH", async (p) => {
  p.write({ "node_modules/.bin/cat": "#!/bin/sh\necho shim" });
  await prints(p, ts`sh‹cat›`, "shim\n");
});

test("a very long command works, and one past the limit is refused", async (p) => {
  await prints(p, ts`sh‹printf %s #{Array(50_000).fill("abcdefgh")} | wc -c | tr -d ' '›`, "400000\n");
  p.build(ts`sh‹true #{"x".repeat(17 << 20)}›;`);
  includes((await p.run("", { code: 1 })).err, "at most 16 MiB");
});

test("a buildfile with a byte-order mark and CRLF gives the same commands and keys", async (p) => {
  p.build(ts`sh‹echo a > #{output("a")}
    echo b >> a›;
    step("f", () => {
      return 1;
    })().cache();`);
  await p.runs(["a", "f"]);
  p.write({ "buildfile.ts": `\uFEFF${p.read("buildfile.ts").replaceAll("\n", "\r\n")}` });
  await p.runs([]);
});

test("a closing slash stays as typed", async (p) => {
  p.build(ts`sh‹echo #{output("d/")} #{output("d/")}x #{output("d/")}/y›;`);
  assertEquals((await p.flow("run -s")).out, "d/ d/x d/y\n");
});

test("a file or a step that is joined into a string is refused, with its place", async (p) => {
  for (const value of [ts`input("a")`, ts`sh‹true›`, ts`sh‹true›.text()`]) {
    p.build(ts`sh‹echo #{"--x=" + ${value}}›;`, { a: "" });
    await p.refuses("run", "cannot be made a part of a string", "buildfile.ts:2");
  }
});

// What a user of make expects of the terminal: colours, paths, signals and prompts.
import { assertEquals } from "@std/assert";
import { EscapeFilter } from "../lib/report/escapes.ts";
import { concat, decode, encode } from "../lib/util/bytes.ts";
import { FLOW, includes, isAlive, lacks, test, ts, until } from "./support/project.ts";
import { openTerminal } from "./support/terminal.ts";

const BAD = { "src/bad.c": "int broken(void) { return no_such_name; }\n" };
const COMPILE = ts`sh‹cc -c #{input("src/bad.c")} -o #{output("bad.o")}›;`;
const TMUX = { needs: ["tmux"] };

function count(text, part) {
  return text.split(part).length - 1;
}

/** A line of shell that waits for a file. */
function awaiting(file) {
  return `until [ -e ${file} ]; do sleep 0.02; done`;
}

test("a compiler's error comes once, alone or beside another step, and in a pipe without colour", async (p) => {
  for (const other of ["", ts`sh‹true›;`]) {
    p.build(COMPILE.replace("cc -c", "cc -fdiagnostics-color=always -c") + other, BAD);
    const { all } = await p.flow("run -j2", { code: 1 });
    assertEquals(count(all, "src/bad.c:1:27: error"), 1, all);
    lacks(all, "\x1b", "Entering");
    lacks((await p.flow("log")).out, "\x1b");
  }
  includes((await p.flow("run --color", { code: 1 })).all, /\[K.?no_such_name/);
}, { needs: ["cc"] });

test("on a terminal a compiler keeps its colours, but not under --no-color", async (p) => {
  p.build(COMPILE, BAD);
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run; echo status $?");
  await terminal.shows("status 1");
  includes(await terminal.colors(), /\[\d+mno_such_name/);
  await terminal.type("clear; $FLOW run --no-color; echo again $?");
  await terminal.shows("again 1");
  lacks(await terminal.tmux("capture-pane -pe"), "\x1b");
}, { needs: ["cc", "tmux"] });

test("a terminal changes no key, value or output", async (p) => {
  const files = { in: "", where: "for n in 1 2; do if [ -t $n ]; then w=$w.tty; else w=$w.pipe; fi; done; echo $w\n" };
  const first = ts`const shown = sh‹sh where›.inputs("in").alias("shown");
    sh‹echo #{sh‹sh where›.inputs("in").alias("value").text()} > #{output("value.txt")}›;
    sh‹sh where > #{output("file.txt")} 2>&1›;`;
  p.build(first, files);
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run; echo status $?");
  includes(await terminal.shows("status 0"), ".tty.tty");
  assertEquals([p.read("value.txt"), p.read("file.txt")], [".pipe.pipe\n", ".pipe.pipe\n"]);
  await p.runs([]);
  p.build(first + ts`sh‹echo #{shown.text()} > #{output("late.txt")}›;`);
  await p.run();
  assertEquals(p.read("late.txt"), ".pipe.pipe\n");
}, TMUX);

test("all that a command prints to a terminal arrives, and a child that it leaves holds nothing up", async (p) => {
  p.build(ts`for (const n of [1, 2, 3]) sh‹seq 20000 >&2; (${awaiting("go")}) &›.alias("s" + n).env({ n: "" + n });`);
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run -j3; echo status $?");
  await terminal.shows("status 0");
  p.write({ go: "" });
  const numbers = Array.from({ length: 20000 }, (_, at) => `${at + 1}\n`).join("");
  for (const n of [1, 2, 3]) includes((await p.flow(`log s${n}`)).out, numbers);
}, TMUX);

Deno.test("escape codes go however the bytes are cut, and binary data stays", () => {
  const bytes = encode("\x1b[1;31mé\x1b[K \x1b]8;;http://x\x07link\x1b]8;;\x1b\\ \x1b(Bend\x1b[m\n");
  for (let cut = 0; cut <= bytes.length; cut++) {
    const filter = new EscapeFilter();
    assertEquals(decode(concat([filter.pass(bytes.slice(0, cut)), filter.pass(bytes.slice(cut))])), "é link end\n");
  }
  assertEquals(new EscapeFilter().pass(concat([Uint8Array.of(0), bytes])).slice(1), bytes);
});

test("paths in a command's output are announced where they do not start from the user's folder", async (p) => {
  p.build(COMPILE, BAD);
  const all = await p.shell("cd src; $FLOW run 2>&1 || true");
  includes(all, new RegExp(`Entering directory '${p.dir}'\n[^]*src/bad.c:1[^]*Leaving directory '${p.dir}'\n`));
  p.build(ts`sh‹cc -c bad.c›.cwd("src"); sh‹echo no path›.cwd("src");`);
  const { err } = await p.flow("run -k", { code: 1 });
  assertEquals(count(err, `flow: Entering directory '${p.dir}/src'`), 1, err);
  lacks((await p.flow("run -k", { code: 1, cwd: "src" })).all, "Entering");
}, { needs: ["cc"] });

test("a failure names its phase, on screen and in the log", async (p) => {
  const failures = {
    "[2/2] Decode": `await ctx.phase("Decode", () => { throw new Error("cut"); })`,
    "[3/3] Inner": `await ctx.phase("Decode", () => ctx.phase("Inner", () => Promise.reject(new Error("cut"))))`,
    "": `await ctx.phase("Decode", () => { throw new Error("caught"); }).catch(() => {}); throw new Error("cut")`,
  };
  for (const [phase, body] of Object.entries(failures)) {
    p.build(`step("work", async (ctx) => {
      ctx.phases(["Gather", "Decode"]); await ctx.phase("Gather", () => {}); ${body}; })();`);
    includes((await p.flow("run", { code: 1 })).err, `work failed${phase && ` in ${phase}`}: cut`);
    includes((await p.flow("log")).out, phase ? `, in ${phase}: cut` : /failed in \S+: cut/);
  }
  p.build(`step("work", (ctx) => ctx.phase("Wait", () => new Promise((done) => {
    ctx.signal.aborted ? done() : ctx.signal.onabort = done; })))().timeout(500);`);
  includes((await p.flow("run", { code: 1 })).err, "work failed in [1] Wait: timed out");
});

const COUNTS_SIGNALS = {
  "tool.sh": `trap 'echo INT >> signals' INT; trap 'echo TERM >> signals' TERM
    sleep 100 & echo $! > child; touch started
    until [ -e signals ]; do sleep 0.02; done
    while kill -0 $! 2> /dev/null && [ "$(ps -o state= -p $!)" != Z ]; do sleep 0.02; done`,
};

test("one Ctrl-C is one signal for a command, and a child that ignores it is stopped too", async (p) => {
  p.build(ts`sh‹sh tool.sh›;`, COUNTS_SIGNALS);
  for (const command of ["run", "watch"]) {
    p.remove("started", "signals");
    await using terminal = await openTerminal(p);
    await terminal.type(`$FLOW ${command}`);
    await until(() => p.has("started"));
    await terminal.tmux("send-keys C-c");
    await terminal.shows("(interrupted)");
    assertEquals([p.read("signals"), isAlive(p.read("child"))], ["INT\n", false]);
  }
}, TMUX);

test("a signal to flow alone reaches a command once too", async (p) => {
  p.build(ts`sh‹sh tool.sh›;`, COUNTS_SIGNALS);
  const running = p.start("run");
  await until(() => p.has("started"));
  assertEquals([(await running.kill("SIGINT")).code, p.read("signals")], [130, "TERM\n"]);
});

test("Ctrl-C belongs to an interactive command, spares the service behind it, and counts if it kills", async (p) => {
  p.build(
    ts`const db = sh‹echo $$ > db; echo up; exec sleep 100›.service({ ready: /up/ });
    const repl = sh‹cd . && sh repl.sh && echo left›.interactive().after(db);
    sh‹echo second; sleep 100›.interactive().after(repl);
    sh‹touch other›.after(repl);`,
    { "repl.sh": `trap 'echo cancelled $((n += 1))' INT; echo prompt; ${awaiting("quit")}` },
  );
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run -j1 -k");
  await terminal.shows("prompt");
  for (const n of [1, 2]) {
    await terminal.tmux("send-keys C-c");
    await terminal.shows(`cancelled ${n}`);
  }
  p.write({ quit: "" });
  includes(await terminal.shows("second"), "left");
  assertEquals(isAlive(p.read("db")), true);
  await terminal.tmux("send-keys C-c");
  await terminal.shows("(interrupted)");
  assertEquals([p.has("other"), isAlive(p.read("db"))], [false, false]);
}, TMUX);

test("a question on the terminal outlasts the progress display", async (p) => {
  p.build(ts`sh‹sh ask.sh›;`, {
    "ask.sh": `${awaiting("ask")}; printf 'Go on? ' > /dev/tty; read answer < /dev/tty; echo "got $answer"`,
  });
  await using terminal = await openTerminal(p);
  await terminal.type("$FLOW run");
  await terminal.shows("0/1");
  p.write({ ask: "" });
  const asked = await terminal.shows("Go on?");
  await until(async () => await terminal.screen() !== asked, "another frame");
  await terminal.type("yes");
  const screen = await terminal.shows("1 ran");
  includes(screen, "Go on? yes\n", "got yes");
  lacks(screen, "░");
}, TMUX);

test("under nohup flow and its commands outlive the hangup, and without it they stop", async (p) => {
  p.build(ts`sh‹echo $$ > pid; ${awaiting("go")}›.timeout(600_000);`);
  for (const [prefix, code] of [["env", 129], ["nohup", 0]]) {
    p.remove("pid", "go");
    const running = p.spawn(prefix, [FLOW, "run"]);
    await until(() => p.has("pid") && p.read("pid"));
    if (code === 0) Deno.kill(Number(p.read("pid")), "SIGHUP");
    running.kill("SIGHUP");
    if (code === 0) p.write({ go: "" });
    assertEquals((await running.done).code, code, running.all);
  }
});

test("time under Ctrl-Z does not count towards a timeout", async (p) => {
  p.build(ts`sh‹kill -STOP $PPID; touch stopped; ${awaiting("go")}›.timeout(4000);`);
  const running = p.start("run");
  await until(() => p.has("stopped"));
  // The suspension is the subject: a longer one only makes the test stricter.
  await new Promise((resolve) => setTimeout(resolve, 4200));
  running.kill("SIGCONT");
  p.write({ go: "" });
  assertEquals((await running.done).code, 0, running.all);
});

test("a service that ends with its standard input stays up, and other commands meet the end", async (p) => {
  p.build(ts`const serve = sh‹exec 3<&0; (cat <&3; touch ended) & echo up; wait›.service({ ready: /up/ });
    sh‹cat; sleep 0.3; test ! -e ended›.after(serve);`);
  await p.run();
});

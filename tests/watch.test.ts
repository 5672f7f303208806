import { assertEquals } from "@std/assert";
import { PortableFolders } from "../lib/watch/folders.ts";
import { Sources } from "../lib/watch/sources.ts";
import { FLOW, freePort, includes, isAlive, lacks, test, ts, until } from "./support/project.ts";
import { openTerminal } from "./support/terminal.ts";
import { IDLE } from "./support/watch_histories.ts";

/** An output is away for a moment in each run. */
const holds = (p, name, text) =>
  until(async () => await Deno.readTextFile(p.path(name)).catch(() => {}) === text, `${name} to hold ${text}`);

async function watch(p, line = "") {
  const running = p.start(`watch ${line}`);
  await running.waitFor(IDLE);
  return running;
}

test("watch reruns just what an edit affects, however the editor saves", async (p) => {
  p.build(
    ts`for (const name of ["a", "b"]) sh‹cat #{sh‹cp #{input("src/" + name)} #{output("out/" + name)}›} >> log›;`,
    { "src/a": "a1 ", "src/b": "b1 " },
  );
  const running = await watch(p, "-j1");
  for (
    const [script, log] of [
      ["printf 'a2 ' > src/a", "a2 "],
      ["printf 'b2 ' > src/.b.swp; mv src/.b.swp src/b", "b2 "],
      ["cp -R src new; printf 'a3 ' > new/a; mv src old; mv new src", "a3 b2 "],
      ["printf 'b3 ' > src/b", "b3 "],
    ]
  ) {
    await p.shell(`: > log; ${script}`);
    await until(() => p.read("log").endsWith(log), () => `${log} in ${p.read("log")}\n${running.all}`);
    await until(() => running.all.endsWith(`${IDLE}\n`));
    if (!script.includes("new")) lacks(p.read("log"), log[0] === "a" ? "b" : "a");
  }
  assertEquals((await running.kill("SIGINT")).code, 130);
});

test("watch follows new and deleted files, in globs of either kind and in new folders", async (p) => {
  p.build(
    ts`sh‹echo #{glob("src/**/*.c")} > #{output("built")}›; sh‹echo src/*/*.h > #{output("matched")}›.inputs("src/**/*.h");`,
    { "src/a.c": "" },
  );
  await watch(p);
  await p.shell("mkdir src/deep; touch src/deep/b.c src/deep/b.h");
  await holds(p, "built", "src/a.c src/deep/b.c\n");
  await holds(p, "matched", "src/deep/b.h\n");
  p.remove("src/deep");
  await holds(p, "built", "src/a.c\n");
  await holds(p, "matched", "src/*/*.h\n");
});

test("a burst, and an edit in mid-run, end with the last content", async (p) => {
  p.build(ts`sh‹cp #{input("in")} #{output("out")}; touch started; while test -e hold; do sleep 0.01; done›;`, {
    in: "0\n",
  });
  const running = await watch(p);
  await p.shell("for i in $(seq 60); do echo $i > in; sleep 0.015; done");
  await holds(p, "out", "60\n");
  await until(() => running.all.endsWith(`${IDLE}\n`));
  p.remove("started");
  p.write({ hold: "", in: "held\n" });
  await until(() => p.has("started"));
  p.write({ in: "last\n" });
  p.remove("hold");
  await holds(p, "out", "last\n");
});

test("watch follows headers from a depfile, and files outside the root or behind a link", async (p) => {
  p.build(
    ts`sh‹cat inc/h #{input("../shared/x")} #{input("link")} > #{output("o")}; echo o: inc/h > #{depfile("d")}›;`,
    { "inc/h": "1", "../shared/x": "1", "real/y": "1" },
  );
  await p.shell("ln -s real/y link");
  await watch(p);
  for (const [name, expected] of [["inc/h", "211"], ["../shared/x", "221"], ["real/y", "222"]]) {
    p.write({ [name]: "2" });
    await holds(p, "o", expected);
  }
});

test("watch reloads the buildfile, its modules and flow.yaml, and outlives their faults", async (p) => {
  p.buildfile(
    ts`import { word } from "./lib/word.ts";
    export const build = graph(() => sh‹echo #{word} #{param("n", 1)} one > #{output("o")}›.inputs("needed"));`,
    { "lib/word.ts": 'export const word = "a";' },
  );
  const running = await watch(p);
  includes(running.err, "needed does not exist");
  p.write({ needed: "" });
  await holds(p, "o", "a 1 one\n");
  p.edit("buildfile.ts", "one", "two");
  await holds(p, "o", "a 1 two\n");
  p.write({ "lib/word.ts": "export const = ;" });
  await running.waitFor("word.ts:1");
  await running.waitFor(IDLE);
  p.write({ "lib/word.ts": 'export const word = "b";' });
  await holds(p, "o", "b 1 two\n");
  p.write({ "flow.yaml": "parameters: { n: 2 }" });
  await holds(p, "o", "b 2 two\n");
});

test("watch never triggers itself, and blocks no other run", async (p) => {
  p.build(
    ts`sh‹echo ran >> ../runs; mkdir scratch; cp in scratch/x; mv scratch/x #{output("gen/out")}; rmdir scratch›.inputs("**/*");`,
    { in: "1" },
  );
  await watch(p);
  await p.runs([]);
  p.write({ in: "2" });
  await holds(p, "gen/out", "2");
  await p.runs([]);
  assertEquals(p.read("../runs"), "ran\nran\n");
});

test("watch follows a link that a glob matches, a later script, and a hand-written file among outputs", async (p) => {
  p.build(
    ts`sh‹cat src/* gen/hand.js > #{output("all")}; ./tool >> all; touch gen/made.js›.inputs("src/*").outputs("gen/*.js");`,
    {
      "../far/a": "1",
      "gen/hand.js": "1",
      tool: "#!/bin/sh\nprintf 1",
    },
  );
  await p.shell("mkdir src; ln -s ../../far/a src/a");
  const running = await watch(p);
  for (const [name, expected] of [["../far/a", "211"], ["gen/hand.js", "221"], ["tool", "222"]]) {
    p.edit(name, "1", "2");
    await holds(p, "all", expected);
    await until(() => running.all.endsWith(`${IDLE}\n`));
  }
});

test("watch tries a failed compilation again when a header that it never learnt of is mended", async (p) => {
  p.build(ts`sh‹cp inc/a.h #{output("o")}; echo o: inc/a.h > #{depfile("d")}›;`, { "inc/other.h": "" });
  const running = await watch(p);
  p.write({ "watch.log": "", "inc/a.h": "there" });
  await holds(p, "o", "there");
  lacks(running.all, "and 1 more");
});

test("watch loads a module again that a step has imported by a computed name", async (p) => {
  p.build(
    ts`step("f", async () => Deno.writeTextFileSync("o", (await import("./" + "m.ts")).default))().outputs("o");`,
    {
      "m.ts": "export default 'one'",
    },
  );
  await watch(p);
  p.edit("m.ts", "one", "two");
  await holds(p, "o", "two");
});

test("watch loads a generated module again", async (p) => {
  p.build(
    ts`const made = sh‹cp #{input("in")} #{output("gen/m.js")}›;
    step("f", async (ctx) => Deno.writeTextFileSync("o", (await import(ctx.root + "/gen/m.js")).default))().inputs(made).outputs("o");`,
    { in: "export default 'one'" },
  );
  await watch(p);
  p.edit("in", "one", "two");
  await holds(p, "o", "two");
});

test("a step that writes to its own inputs does not run for ever", async (p) => {
  p.build(ts`sh‹echo again >> notes/log›.inputs("notes/*");`, { "notes/log": "" });
  await (await watch(p)).waitFor("notes/log changes in every run");
});

test("each round starts from a buildfile as fresh as a plain run's", async (p) => {
  p.buildfile(
    ts`let calls = 0;
    const serve = step("serve", () => {
      Deno.listen({ hostname: "127.0.0.1", port: ${freePort()} });
      Deno.writeTextFileSync("o", ++calls + Deno.readTextFileSync("in") + Deno.env.has("LEFT"));
      Deno.env.set("LEFT", "");
    });
    export const build = graph(() => serve().inputs("in").outputs("o"));`,
    { in: "a" },
  );
  await watch(p);
  p.write({ in: "b" });
  await holds(p, "o", "1bfalse");
});

test("a buildfile of commands is loaded once, and one with a function step before the edit", async (p) => {
  const command = ts`sh‹echo $PPID > #{output("pid")}; cp #{input("in")} #{output("o")}›.always();`;
  for (const more of ["", 'step("f", () => {})();']) {
    p.build(command + more, { in: "1" });
    const running = p.spawn("sh", ["-c", 'echo $$ > ../watch; exec "$0" watch', FLOW]);
    await running.waitFor(IDLE);
    const workers = async () => (await p.shell("ps -o pid= --ppid $(cat ../watch)")).split(/\s+/);
    const [first, before] = [p.read("pid").trim(), await workers()];
    p.write({ in: "2" });
    await running.waitFor(IDLE);
    const second = p.read("pid").trim();
    assertEquals([second === first, before.includes(second)], [!more, true]);
    lacks(running.all, "arning");
    await running.kill();
  }
}, { needs: ["/proc"] });

test("watch follows what a command reads and lists undeclared, also while it fails", async (p) => {
  p.build(ts`sh‹sh gen.sh›.outputs("o");`, { "gen.sh": "cat conf parts/* > o", "parts/a": "a" });
  await watch(p);
  for (const [files, text] of [[{ conf: "1" }, "1a"], [{ conf: "2" }, "2a"], [{ "parts/b": "b" }, "2ab"]]) {
    p.write(files);
    await holds(p, "o", text);
  }
}, { needs: ["/proc"] });

test("what a builder reads through node:fs, or lists, makes a new graph", async (p) => {
  p.buildfile(
    ts`import { readFileSync } from "node:fs";
    export const build = graph(() => sh‹echo #{readFileSync("v", "utf8")} #{[...Deno.readDirSync("d")].length} > #{output("o")}›);`,
    { v: "1", "d/a": "" },
  );
  await watch(p);
  p.write({ v: "2" });
  await holds(p, "o", "2 1\n");
  p.write({ "d/b": "" });
  await holds(p, "o", "2 2\n");
});

for (
  const [how, code] of Object.entries({
    "Deno.Command": 'new TextDecoder().decode(new Deno.Command("cat", { args: ["v"] }).outputSync().stdout)',
    "node:child_process": 'process.getBuiltinModule("node:child_process").execSync("cat v").toString()',
  })
) {
  test(`a buildfile that asks a program through ${how} asks it again in each round`, async (p) => {
    p.build(ts`sh‹echo #{${code}} | cat - #{input("in")} > #{output("o")}›;`, { v: "1", in: "a" });
    await watch(p);
    p.write({ v: "2", in: "b" });
    await holds(p, "o", "2\nb");
  }, { needs: ["/proc"] });
}

test("a buildfile that prints does so once a round, and one that exits is waited out", async (p) => {
  p.build(ts`console.log("loading"); step("f", () => Deno.copyFileSync("in", "o"))().inputs("in").outputs("o");`, {
    in: "a",
  });
  const running = await watch(p);
  p.write({ in: "b" });
  await running.waitFor(IDLE);
  assertEquals(running.lines.filter((line) => line === "loading").length, 2);
  p.build("Deno.exit(7);");
  await running.waitFor("ended with status 7");
  await running.waitFor(IDLE);
  p.build(ts`sh‹printf mended > #{output("o")}›;`);
  await holds(p, "o", "mended");
});

test("a promise that never settles fails its step under watch too, beside a service", async (p) => {
  p.build(ts`step("stuck", () => new Promise(() => {}))().after(sh‹sleep 100›.service());`);
  includes((await watch(p)).err, "never settled");
});

test("watch sees a new hand-written input that the outputs match too", async (p) => {
  p.build(ts`sh‹cat src/*.js > all; cp all src/app.min.js›.inputs("src/*.js").outputs("all", "src/*.min.js");`, {
    "src/a.js": "a",
  });
  await watch(p);
  p.write({ "src/vendor.min.js": "v" });
  await holds(p, "all", "av");
});

test("watch follows only the folders that an input can be in, whatever links and locks lie beside them", async (p) => {
  p.build(ts`for (const s of glob("packages/*/src/*.js")) sh‹cp #{input(s)} #{output("out/" + s)}›;`);
  await p.shell(`for n in $(seq 20); do
    mkdir -p packages/p$n/src packages/p$n/docs/deep packages/p$n/node_modules; printf 1 > packages/p$n/src/i.js
    for used in $(seq $((n - 1))); do ln -s ../../p$used packages/p$n/node_modules/; done
  done; mkdir -m 0 packages/p1/data`);
  const unprivileged = Deno.uid() === 0 ? ["setpriv", "--inh-caps=-all", "--bounding-set=-all"] : [];
  const running = p.spawn("sh", ["-c", 'echo $$ > ../pid; exec "$@"', "sh", ...unprivileged, FLOW, "watch"]);
  await running.waitFor(IDLE);
  p.write({ "packages/p3/src/i.js": "2" });
  await holds(p, "out/packages/p3/src/i.js", "2");
  const watched = await p.shell(`cat /proc/$(cat ../pid)/fdinfo/* 2> /dev/null | grep ^inotify`);
  const isWatched = (path) => watched.includes(` ino:${Deno.statSync(p.path(path)).ino.toString(16)} `);
  const folders = ["src", "docs", "node_modules", "data"].map((name) => `packages/p1/${name}`);
  assertEquals([...folders, "out"].filter(isWatched), ["packages/p1/src"]);
  lacks(running.all, "error", "warning");
}, { needs: ["/proc", ...Deno.uid() === 0 ? ["setpriv"] : []] });

test("without Linux's interface, a replaced folder is still followed", async (p) => {
  p.write({ "src/deep/a": "1" });
  let hasStirred = false;
  using folders = new PortableFolders(p.dir, { cares: () => true, onStir: () => hasStirred = true, onLimit() {} });
  const sources = new Sources(p.dir, folders);
  sources.follow("declared", [{ kind: "input", path: "src", steps: ["s"] }]);
  for (const script of ["cp -R src new; mv src old; mv new src", "echo >> src/deep/a", "echo >> src/deep/a"]) {
    await p.shell(script);
    await until(() =>
      hasStirred && (hasStirred = false, sources.takeChanges().some(({ path }) => path === "src/deep/a"))
    );
  }
});

test("a service is not restarted for ever over its own log, and still is for an edit", async (p) => {
  p.build(ts`sh‹sh app/serve.sh›.inputs("app").service({ ready: /up/ });`, {
    "app/serve.sh": "cat app/page; echo up; sleep 0.1; echo $$ >> app/access.log; exec sleep 100",
    "app/page": "one\n",
  });
  const running = await watch(p);
  await running.waitFor("app/access.log changes in every run");
  p.write({ "app/page": "two\n" });
  await running.waitFor("| two");
});

test("a service restarts for each of many quick edits, outlasts a reload, and its crash is told", async (p) => {
  const service = ts`sh‹echo $$ > ../pid; tail -n1 page; until test -e ../crash; do sleep 0.01; done; echo bye; exit 3›
    .inputs("page").service({ ready: /edit/ }).alias("server");`;
  p.build(service, { page: "edit 0\n" });
  const running = await watch(p);
  for (let n = 1; n <= 12; n++) {
    await p.shell(`echo edit ${n} >> page`);
    await running.waitFor(`| edit ${n}`);
    await running.waitFor(IDLE);
  }
  const pid = p.read("../pid");
  p.build(service + ts`sh‹touch #{output("o")}›;`);
  await running.waitFor(IDLE);
  assertEquals([p.has("o"), p.read("../pid"), isAlive(pid)], [true, pid, true]);
  p.write({ "../crash": "" });
  await running.waitFor("server failed: the service ended early: the command exited with status 3");
  includes(running.out, "build:server | bye");
}, { needs: ["/proc"] });

test("a watch that is killed between rounds leaves no service behind", async (p) => {
  p.build(
    ts`sh‹echo $$ > pid; echo up; until test -e go; do sleep 0.01; done; echo later; exec sleep 100›.service({ ready: /up/ });`,
  );
  const running = await watch(p);
  // Once the watch passes this on, it has been waiting for a while.
  p.write({ go: "" });
  await running.waitFor("later");
  await running.kill("SIGKILL");
  await until(() => !isAlive(p.read("pid")));
}, { needs: ["/proc"] });

test("under watch Ctrl-C is an interactive step's while it runs, and ends the watch afterwards", async (p) => {
  p.build(ts`sh‹sh repl.sh›.interactive();`, {
    "repl.sh": "trap 'echo cancelled' INT; echo prompt; until test -e quit; do sleep 0.01; done",
  });
  await using terminal = await openTerminal(p, "bash --norc +o history");
  await terminal.type("$FLOW watch; echo status $?");
  await terminal.shows("prompt");
  await terminal.tmux("send-keys C-c");
  await terminal.shows("cancelled");
  p.write({ quit: "" });
  await terminal.shows(IDLE);
  await terminal.tmux("send-keys C-c");
  await terminal.shows("status 130");
}, { needs: ["tmux"] });

/** It prints its process id and the content of `page`, and keeps its port in a child, as `npm run` does. */
function serverOn(port) {
  return {
    "server.ts": `const page = Deno.readTextFileSync("page");
      Deno.serve({ hostname: "127.0.0.1", port: ${port}, onListen: () => (Deno.writeTextFileSync("pid", String(Deno.pid)), console.log("listening")) }, () => new Response(page));`,
    page: "one",
  };
}
const SERVER =
  ts`const server = sh‹deno run -A --no-config server.ts & wait›.inputs("page").service({ ready: /listening/ }).alias("server");`;
const get = (port) => fetch(`http://127.0.0.1:${port}`).then((response) => response.text(), () => undefined);

test("a service is up for its dependents, and stops after them", async (p) => {
  const port = freePort();
  p.build(
    ts`${SERVER} step("get", async () => console.log(await (await fetch("http://127.0.0.1:${port}")).text()))().after(server);`,
    serverOn(port),
  );
  includes((await p.flow("run -j1")).out, "build:server | listening", "\none\n");
  assertEquals(isAlive(p.read("pid")), false);
});

test("a service that is the target stays up, and blocks no other run", async (p) => {
  const port = freePort();
  p.buildfile(
    ts`export const serve = graph(() => { ${SERVER} }); export const build = graph(() => sh‹touch #{output("o")}›);`,
    serverOn(port),
  );
  const running = p.start("run serve");
  await running.waitFor("stays up");
  await p.runs(["o"]);
  assertEquals(await get(port), "one");
  assertEquals([(await running.kill("SIGINT")).code, isAlive(p.read("pid"))], [130, false]);
});

test("a service that is one of several targets stays up after its dependents", async (p) => {
  p.buildfile(
    ts`export const serve = graph(() => sh‹sleep 100›.service()); export const e2e = graph(() => sh‹true›.after(serve()));`,
  );
  await p.start("run serve e2e").waitFor("stays up");
});

test("under watch a service restarts on its port when its inputs change, and only then", async (p) => {
  const port = freePort();
  p.build(ts`${SERVER} sh‹cp #{input("other")} #{output("copy")}›;`, { ...serverOn(port), other: "1" });
  const running = await watch(p);
  const pid = p.read("pid");
  p.write({ other: "2" });
  await running.waitFor(IDLE);
  assertEquals(p.read("pid"), pid);
  p.write({ page: "two" });
  await until(async () => await get(port) === "two");
  await running.kill();
  assertEquals([await get(port), running.err.includes("error")], [undefined, false]);
});

test("a service that exits early, or never gets ready, fails", async (p) => {
  for (
    const [service, message] of [
      [ts`sh‹echo oops›.service({ ready: /up/ })`, "ended before it was ready"],
      [ts`sh‹sleep 100›.service({ ready: /up/ }).timeout(100)`, "no line that matches /up/"],
      [ts`sh‹echo up; until test -e used; do sleep 0.01; done›.service({ ready: /up/ })`, "ended early"],
    ]
  ) {
    p.build(ts`sh‹touch used; until grep -q ^failed log; do sleep 0.01; done›.after(${service});`);
    includes(await p.shell("$FLOW run > log 2>&1 || echo status $?; cat log"), "status 1", message);
  }
});

test("a watch whose steps have no inputs says that no edit will reach them", async (p) => {
  const note = "no step has an input";
  p.build(ts`sh‹cat a›;`, { a: "" });
  const running = await watch(p);
  includes(running.all, note);
  await running.kill("SIGINT");
  p.build(ts`sh‹cat a›.inputs("a");`);
  const second = await watch(p);
  lacks(second.all, note);
  await second.kill("SIGINT");
});

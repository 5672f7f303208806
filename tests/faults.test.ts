import { assert, assertEquals } from "@std/assert";
import { includes, isAlive, lacks, test, ts, until } from "./support/project.ts";

const CHAIN = ts`const a = sh‹echo a > #{output("out/a")}›;
  sh‹cat #{a} > #{output("out/b")}; echo $$ > pid; while test -e hold; do sleep 0.01; done; echo b >> out/b›;`;

async function startHeld(p) {
  p.write({ hold: "" });
  const running = p.start("run");
  await until(() => p.has("pid") && p.read("pid"));
  return running;
}

test("after kill -9 the finished work is kept, and the orphan is stopped", async (p) => {
  p.build(CHAIN);
  await (await startHeld(p)).kill("SIGKILL");
  const orphan = p.read("pid");
  p.edit("buildfile.ts", "test -e hold", "false");
  await p.runs(["out/b"]);
  assertEquals([p.read("out/b"), isAlive(orphan)], ["a\nb\n", false]);
}, { needs: ["/proc"] });

const HARMS = {
  "the records are cut": "head -c 5000 records.db > x; mv x records.db",
  "the records are overwritten": "head -c 30000 /dev/urandom > records.db",
  "the middle of the records is overwritten":
    "dd if=/dev/urandom of=records.db bs=4096 seek=3 count=6 conv=notrunc 2>/dev/null",
  "the records are gone": "rm records.db",
  "the blobs are gone": "rm -r blobs",
  "the blobs are cut": "for f in blobs/*/*; do : > $f; done",
  "the blobs are changed": "for f in blobs/*/*; do tr ab xy < $f > x; mv x $f; done",
  "a folder has become a file": "rm -r blobs logs; touch blobs logs",
  "the format file is garbage": "echo garbage > format",
};

for (const [name, script] of Object.entries(HARMS)) {
  test(`the build is right when ${name}`, async (p) => {
    p.build(CHAIN);
    await p.run();
    await p.shell(`rm -r out; cd .flowcache; ${script}`);
    await p.run();
    assertEquals(p.read("out/b"), "a\nb\n");
    await p.runs([]);
  });
}

test("a cache that cannot grow costs a warning, and finished work is kept", async (p) => {
  p.build(ts`${CHAIN} if (param("more", false)) for (let i = 0; i < 200; i++) sh‹echo #{i} > #{output("out/n" + i)}›;`);
  await p.run();
  includes(
    await p.shell("trap '' XFSZ; ulimit -f 130; $FLOW run more=true 2>&1"),
    "warning: .flowcache cannot be written",
  );
  const { statuses } = await p.run("more=true");
  assertEquals([statuses["out/a"], statuses["out/b"], p.read("out/n199")], ["fresh", "fresh", "199\n"]);
  await p.runs([], "more=true");
});

test("two runs take turns", async (p) => {
  p.build(CHAIN);
  const first = await startHeld(p);
  const second = p.start("run --json");
  await second.waitFor("waiting for another flow run");
  await p.flow("why");
  p.remove("hold");
  assertEquals([(await first.done).code, (await second.done).having("fresh")], [0, ["out/a", "out/b"]]);
});

test("a step may call flow in the same project", async (p) => {
  p.buildfile(ts`export const inner = graph(() => sh‹touch #{output("x")}›);
    export const build = graph(() => {
      for (const n of [1, 2]) sh‹"$FLOW" run inner -j#{n}›;
      step("spawn", async () => { if (!(await new Deno.Command(Deno.env.get("FLOW"), { args: ["run", "inner"] }).output()).success) throw 1; })();
    });`);
  includes(await p.shell("$FLOW run -j1; $FLOW run -j3"), "3 ran");
});

test("a cache of a newer format is left unharmed", async (p) => {
  p.build(CHAIN, { ".flowcache/format": "99\n", ".flowcache/records.db": "future" });
  includes((await p.run()).err, "newer flow");
  await p.refuses("cache clear", "left as it is");
  assertEquals([p.list(".flowcache"), p.read(".flowcache/records.db")], [["format", "records.db"], "future"]);
});

test("the cache keeps under max_size, dropping the least recently used", async (p) => {
  p.build(ts`sh‹head -c 1000000 /dev/urandom > #{output("out")}; : #{param("v", 0)}›;`, {
    "flow.yaml": "cache: { max_size: 3.9MB }",
  });
  for (const v of [1, 2, 3, 1, 4]) await p.run(`v=${v}`);
  const stats = JSON.parse((await p.flow("cache stats --json")).out);
  assert(stats.bytes <= 3.9e6 && stats.maxBytes === 3.9e6, JSON.stringify(stats));
  await p.runs([], "v=1");
  await p.runs(["out"], "v=2");
});

test("cache verify, gc and clear", async (p) => {
  p.build(CHAIN);
  await p.run();
  includes((await p.flow("cache verify")).out, "checked 2 blobs: all is sound");
  await p.shell("for f in .flowcache/blobs/*/*; do echo x >> $f; break; done");
  includes((await p.flow("cache verify", { code: 1 })).out, "is damaged");
  await p.flow("cache verify");
  p.write({ ".flowcache/blobs/00/stray": "x".repeat(5000) });
  includes((await p.flow("cache gc")).out, /freed \d/);
  assertEquals(p.has(".flowcache/blobs/00/stray"), false);
  await p.flow("cache clear");
  includes((await p.flow("cache stats")).out, /results +0/);
  await p.runs(["out/a", "out/b"]);
});

const TREE =
  ts`sh‹(sh -c 'echo $$ > orphan; exec sleep 100' &); sh -c 'trap "" TERM; echo $$ > stubborn; while :; do sleep 1; done' & wait›`;

for (
  const [how, signal, code] of [["Ctrl-C", "SIGINT", 130], ["SIGTERM", "SIGTERM", 143], ["a timeout", undefined, 1]]
) {
  test(`${how} stops the whole process tree`, async (p) => {
    p.build(`${TREE}${signal ? "" : ".timeout(3000)"};`);
    const running = p.start("run");
    await until(() => ["orphan", "stubborn"].every((name) => p.has(name) && p.read(name)));
    assertEquals((await (signal ? running.kill(signal) : running.done)).code, code);
    assertEquals([isAlive(p.read("orphan")), isAlive(p.read("stubborn"))], [false, false]);
    includes(running.all, signal ? "interrupted" : "timed out after 3000 ms");
  }, { needs: ["/proc"] });
}

test("a background child that holds the pipe does not hang the run", async (p) => {
  p.build(ts`sh‹sleep 300 & echo $! > pid; echo said›;`);
  includes((await p.flow("run")).out, "said");
  assert(isAlive(p.read("pid")));
  Deno.kill(Number(p.read("pid")));
});

test("retry tries again, up to its limit", async (p) => {
  p.build(ts`sh‹echo x >> tries; test $(wc -l < tries) -ge 3›.retry(param("times", 1));`);
  await p.run("", { code: 1 });
  assertEquals(p.read("tries"), "x\nx\n");
  p.remove("tries");
  includes((await p.run("times=5")).err, "trying again (3 of 6)");
});

test("a retry is told on the line of the failure, and a broken pipe is explained", async (p) => {
  p.build(ts`sh‹yes | head -n 1›.retry(1);`);
  includes((await p.run("", { code: 1 })).err, "status 141; trying again (2 of 2)\n", "sed -n 1,10p");
});

test("pools and cpus bound what runs at once, and nothing deadlocks at -j1", async (p) => {
  p.build(ts`for (const n of [1, 2, 3]) {
    sh‹mkdir pool; sleep 0.05; rmdir pool; : #{n}›.pool("db", 1);
    sh‹mkdir heavy; sleep 0.05; rmdir heavy; : #{n}›.resources({ cpus: 3 }); }`);
  for (const jobs of [1, 2, 5]) assertEquals((await p.run(`-j${jobs}`)).having("ran").length, 6);
});

test("binary output passes unchanged, and a closed pipe does no harm", async (p) => {
  p.build(ts`sh‹seq 200000; touch #{output("done")}›.after(sh‹cat bytes›.alias("bytes"));`, {
    bytes: Uint8Array.from({ length: 267 }, (_, at) => at),
  });
  await p.shell("$FLOW run -s bytes | cmp - bytes");
  assertEquals(await p.shell("{ $FLOW run 2>&1; echo $? > status; } | head -1"), "» build:bytes\n");
  assertEquals([p.read("status"), p.has("done")], ["0\n", true]);
});

test("output past the limit cannot be a value", async (p) => {
  p.build(ts`sh‹echo #{sh‹head -c 70000000 /dev/zero›.quiet().text()}›;`);
  includes(await p.shell("$FLOW run 2>&1 | grep -a error:; true"), "more than 64 MiB");
});

for (
  const [what, body, message] of [
    ["never settles", "new Promise(() => {})", "never settled"],
    ["leaves a rejection unhandled", 'void Promise.reject(new Error("dropped"))', "dropped"],
    ["calls Deno.exit", "Deno.exit(0)", "tried to exit"],
    ["calls process.exit", "process.exit(0)", "tried to exit"],
    ["throws in a timer", 'new Promise(() => setTimeout(() => { throw new Error("late"); }, 1))', "late"],
  ]
) {
  test(`a function step that ${what} fails by name`, async (p) => {
    p.build(ts`step("culprit", () => ${body})().cache(); sh‹true›;`);
    for (const _ of [1, 2]) {
      const { err } = await p.flow("run", { code: 1 });
      includes(err, "build:culprit failed", message);
      lacks(err, "Uncaught");
    }
  });
}

test("a timeout aborts a function step's signal", async (p) => {
  p.build(
    ts`step("slow", async ({ signal }) => {
      if (!signal.aborted) await new Promise((resolve) => signal.onabort = resolve);
      console.log("told");
    })().timeout(50);`,
  );
  includes((await p.run("", { code: 1 })).err, "told", "timed out");
});

test("a deployment that could not be recorded is not taken for the one before it", async (p) => {
  p.build(ts`sh‹echo #{param("v", 1)} #{input("in")}›.alias("deploy");`, { in: "" });
  await p.run();
  includes(await p.shell("trap '' XFSZ; ulimit -f 0; $FLOW run v=2 2>&1"), "cannot be used", "2 in");
  await p.runs(["deploy"]);
  await p.runs([]);
});

import { assertEquals } from "@std/assert";
import { FLOW, includes, lacks, test, ts, until } from "./support/project.ts";

/** Notes its start and its end, and stays until it has seen `$1` at work at once, so that the peak is no matter of luck. */
const WORK = `#!/bin/sh
echo + >> events
for i in $(seq 1000); do
  test -e peaked && break
  test $(( $(grep -c + events) - $(grep -c -e - events) )) -ge $1 && touch peaked
  sleep 0.02
done
sleep 0.1
echo - >> events
`;

function peakOf(p) {
  let [now, peak] = [0, 0];
  for (const sign of p.read("events").split("\n")) peak = Math.max(peak, now += { "+": 1, "-": -1 }[sign] ?? 0);
  return peak;
}

const SIX = ts`for (let i = 0; i < 6; i++) sh‹./work 3 #{i}›;`;
const SUBMAKE = { "sub.mk": "all: a b c d e f\na b c d e f:\n\t@./work 3\n", work: WORK };
const NEEDS = { needs: ["make", "/proc"] };

test("under make, flow takes its slots from make's jobserver", async (p) => {
  p.build(SIX, { work: WORK, Makefile: "all: flow a b c\nflow:\n\t+@$$FLOW run\na b c:\n\t@./work 3\n" });
  lacks(await p.shell("make -j3 2>&1"), "warning", "INTERNAL");
  assertEquals(peakOf(p), 3);
  p.remove("events", "peaked");
  await p.shell("make -n -j3 flow");
  assertEquals(p.has("events"), false);
}, NEEDS);

test("under make -n, -q and -t flow changes nothing, and under -j1 it runs one step at a time", async (p) => {
  p.build(ts`${SIX.replace("3", "1")} sh‹touch #{output("o")}›;`, {
    work: WORK,
    Makefile: ".PHONY: all clean\nall:\n\t+@$$FLOW run\nclean:\n\t+@$$FLOW delete\n",
  });
  await p.shell("make -t; make -kn; if make -q; then exit 1; fi; test ! -e events; test ! -e o; make -j1");
  assertEquals(peakOf(p), 1);
  await p.shell("make -n clean; make -t clean; test -e o; make clean; test ! -e o");
}, NEEDS);

test("under make -n and -q, what is up to date counts as such", async (p) => {
  p.build(ts`sh‹touch #{output("o")}›;`, { Makefile: ".PHONY: all\nall:\n\t+@$$FLOW run\n" });
  lacks(await p.shell("make -s > /dev/null && make -q && make -n"), "touch");
  includes(await p.shell("make -n MODE=debug"), "touch");
}, NEEDS);

test("a recipe without + gets one slot and a warning", async (p) => {
  p.build(SIX.replace("3", "1"), { work: WORK, Makefile: "all:\n\t@$$FLOW run\n" });
  includes(await p.shell("make -j3 --jobserver-style=pipe 2>&1 || make -j3 2>&1"), "out of reach");
  assertEquals(peakOf(p), 1);
}, NEEDS);

for (const [where, command] of [["flow's own", "$FLOW run -j3"], ["an outer make's", "make -j3"]]) {
  test(`a step shares ${where} slots with the make that it runs`, async (p) => {
    p.build(ts`sh‹make -f sub.mk›.jobserver(); sh‹make -s -f sub.mk›.jobserver(); sh‹./work 3›;`, {
      ...SUBMAKE,
      Makefile: "all:\n\t+@$$FLOW run\n",
    });
    lacks(await p.shell(`${command} 2>&1`), "warning", "INTERNAL");
    assertEquals(peakOf(p), 3);
  }, NEEDS);
}

test("a make alone under flow gets all the slots", async (p) => {
  p.build(ts`sh‹make -f sub.mk›.jobserver();`, SUBMAKE);
  await p.run("-j3");
  assertEquals(peakOf(p), 3);
}, NEEDS);

for (
  const [ending, steps, signal] of [
    ["success", SIX],
    ["a failure", ts`for (let i = 0; i < 6; i++) sh‹./work 3 #{i}; false›;`],
    ["a signal", ts`for (let i = 0; i < 6; i++) sh‹./work 3 #{i}; sleep 100›;`, "SIGTERM"],
  ]
) {
  test(`a fifo jobserver gets the same tokens back after ${ending}`, async (p) => {
    p.build(steps, { work: WORK });
    await p.shell("mkfifo fifo");
    using fifo = Deno.openSync(p.path("fifo"), { read: true, write: true });
    fifo.writeSync(new TextEncoder().encode("xy"));
    const running = p.spawn(FLOW, ["run"], { env: { MAKEFLAGS: ` -j9 --jobserver-auth=fifo:${p.path("fifo")}` } });
    await until(() => p.has("peaked"));
    await (signal ? running.kill(signal) : running.done);
    fifo.writeSync(new TextEncoder().encode("!"));
    const left = new Uint8Array(16);
    assertEquals([[...new TextDecoder().decode(left.subarray(0, fifo.readSync(left)))].sort().join(""), peakOf(p)], [
      "!xy",
      3,
    ]);
  });
}

test("the part of MAKEFLAGS that only says how make works stays out of the key", async (p) => {
  p.build(ts`sh‹echo $MAKEFLAGS > #{output("o")}›.jobserver().env("MAKEFLAGS");`);
  await p.run("-j2");
  for (const MAKEFLAGS of ["k", "sw -j3 -l2.5 -Otarget --no-print-directory", "-j 8", "-kj4"]) {
    await p.runs([], "-j5", { env: { MAKEFLAGS } });
  }
});

test("what an outer make passes down gives no result that is served without it", async (p) => {
  p.build(ts`sh‹make -s -f sub.mk›.inputs("sub.mk").outputs("lib");`, {
    "sub.mk": "MODE = release\nlib:\n\techo $(MODE) > lib\n",
    Makefile: "all:\n\t+@$$FLOW run\n",
  });
  for (
    const [command, mode] of [["make -j2 'MODE=a b'", "a b"], ["make MODE=debug", "debug"], ["MODE=env make -e", "env"]]
  ) {
    assertEquals(await p.shell(`(${command}) >&2; cat lib; make >&2; cat lib`), `${mode}\nrelease\n`);
  }
  await p.runs([], "", { env: { MAKEFLAGS: " -j7 -- MODE=debug" } });
  assertEquals(p.read("lib"), "debug\n");
  includes((await p.flow("why")).out, "MAKEFLAGS");
}, NEEDS);

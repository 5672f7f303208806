import { assertEquals } from "@std/assert";
import { includes, ROOT, test } from "./support/project.ts";

function testExample(name, body, options) {
  test(`examples/${name} works`, async (p) => {
    await p.shell(`cp -R ${ROOT}/examples/${name}/. .; rm -rf out */out .flowcache */.flowcache flow.db*`);
    await body(p);
    includes((await p.flow("check")).out, "ok types");
  }, options);
}

testExample("c", async (p) => {
  assertEquals((await p.run("test")).having("ran").length, 5);
  p.write({ "sieve/sieve.h": `${p.read("sieve/sieve.h")}/* a comment */\n` });
  await p.runs(["out/src/main.c.o", "sieve:out/sieve.c.o"], "test");
  assertEquals((await p.flow("run -s primes -- 6")).out, "2\n3\n5\n");
  await p.flow(["run", "install", "DESTDIR=../stage", "CFLAGS=-O0 -Wall"]);
  assertEquals(await p.shell("../stage/usr/local/bin/primes 4"), "2\n3\n");
  await p.run("", { cwd: "sieve" });
}, { needs: ["cc"] });

testExample("fanout", async (p) => {
  await p.run();
  assertEquals(p.read("out/wettest.txt"), "ridge 21\nharbour 11\nmeadow 2\n");
  p.write({ "rain.csv": `${p.read("rain.csv")}weir,15\n` });
  await p.runs(["out/parts", "out/totals/weir", "out/wettest.txt"]);
});

testExample("site", async (p) => {
  await p.run();
  includes(p.read("out/index.html"), '<a href="alder.html">Alder</a>');
  p.write({ "pages/birch.md": "# Birch & co" });
  await p.run();
  includes(p.read("out/index.html"), "Birch &#38; co");
});

testExample("monorepo", async (p) => {
  assertEquals((await p.run("release")).having("ran").length, 9);
  p.write({ "packages/api/src/more.txt": "more\n" });
  await p.runs(["api:bundle", "api:test", "release:out/release.tar"], "release");
  assertEquals(p.read("out/api.txt"), "the util package\nthe core package\nthe api package\nmore\n");
});

testExample("pipeline", async (p) => {
  await p.run("--full-load");
  await p.run("-p prod --start-date 2026-03-02 --end-date 2026-03-03");
  assertEquals([p.read("out/dev/report.txt"), p.read("out/prod/report.txt")], ["net: 135 EUR\n", "net: 280 EUR\n"]);
  assertEquals((await p.flow("order --tag nightly")).lines, ["extract:orders:read", "extract:refunds:read"]);
});

testExample("scraper", async (p) => {
  await p.runs(["places", "sightings", "totals", "out/birds.csv"]);
  includes(p.read("out/birds.csv"), /^reed warbler,14\nskylark,10\n/);
  await p.runs([]);
});

test("flow's own buildfile is sound", async (p) => {
  includes((await p.flow(["-C", ROOT, "order", "ci"])).out, "check:lint\n", "build:bundle\n", "pack:out/package\n");
});

test("the demo shows a run, a fresh run, an edit and a restore", async (p) => {
  includes(await p.shell(`deno run -A ${ROOT}/scripts/demo.ts`), /5 ran[^]*5 fresh[^]*2 ran, 3 fresh[^]*5 restored/);
});

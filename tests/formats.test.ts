// Each folder under fixtures/ holds what a released format stored, and is never made again.
import { assertEquals } from "@std/assert";
import { includes, ROOT, test } from "./support/project.ts";

const SAMPLES = [{ version: 1, blobs: 3 }, { version: 2, blobs: 4 }];
/** The keys in the samples cover the platform. */
const SAME_PLATFORM = { needs: ["/lib/x86_64-linux-gnu"] };
const RESTORED = { "files:out/copy": "restored", "files:out/folder": "restored" };

const sampleOf = (version) => `${ROOT}/tests/fixtures/format_${version}`;
const serve = (sample) =>
  Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      Deno.readFile(`${sample}/remote${new URL(url).pathname}`)
        .then((bytes) => new Response(bytes), () => new Response(null, { status: 404 })),
  );

for (const { version, blobs } of SAMPLES) {
  const sample = sampleOf(version);

  test(`a .flowcache of format ${version} opens whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .; cp -R ${sample}/flowcache .flowcache`);
    p.env.FLOW_OBSERVE = "off";
    includes((await p.flow("cache verify")).out, `checked ${blobs} blobs: all is sound`);
    const result = await p.run("files");
    assertEquals([result.statuses, result.err, p.read("out/folder/file")], [RESTORED, "said\n", "inner\n"]);
  }, SAME_PLATFORM);

  test(`a remote cache of format ${version} opens whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .`);
    p.env.FLOW_OBSERVE = "off";
    await using server = serve(sample);
    assertEquals((await p.run(`files --remote-cache http://127.0.0.1:${server.addr.port}`)).statuses, RESTORED);
  }, SAME_PLATFORM);

  test(`SQL records of format ${version} open whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .; cp ${sample}/records.sqlite flow.db`);
    assertEquals((await p.runs([], "data")).err, "");
    assertEquals((await p.flow("delete data --yes")).err, "");
    await p.runs(["data:mapped", "data:source"], "data");
  });
}

for (const place of ["local", "remote"]) {
  test(`what a step was seen to read still counts in a ${place} cache of format 2`, async (p) => {
    const sample = sampleOf(2);
    await p.shell(`cp -R ${sample}/project/. .`);
    await using server = serve(sample);
    if (place === "local") await p.shell(`cp -R ${sample}/flowcache .flowcache`);
    const book = place === "local" ? "book" : `book --remote-cache http://127.0.0.1:${server.addr.port}`;
    assertEquals([(await p.run(book)).having("restored"), p.read("out/book")], [["book:out/book"], "one\ntwo\n"]);
    p.write({ "pages/c": "three\n" });
    await p.runs(["book:out/book"], "book");
    assertEquals(p.read("out/book"), "one\ntwo\nthree\n");
  }, SAME_PLATFORM);
}

// As the release left it after several builds, an edit to an output, a deployment, and a `kill -9`.
const IN_USE = `${sampleOf(1)}/in_use`;

test("a project in use under format 1 keeps its results, its files and its deployments", async (p) => {
  await p.shell(`cp -R ${IN_USE}/project/. .; cp -R ${IN_USE}/flowcache .flowcache`);
  const deployed = p.read("deployed");
  includes((await p.flow("why site note deploy", { env: { FLOW_OBSERVE: "off" } })).out, "nothing to do");
  includes((await p.flow("why site")).out, "its last run was not observed");
  assertEquals(p.read(".flowcache/format"), "1\n");
  await p.runs([], "deploy");
  assertEquals([p.read(".flowcache/format"), p.read("deployed")], ["2\n", deployed]);

  // Observed, a step with outputs runs once more, to learn what it reads.
  p.env.FLOW_OBSERVE = "off";
  await p.runs([], "site note");
  assertEquals((await p.run("site page=b")).having("restored"), ["site:site"]);
  assertEquals(p.list("site"), ["b", "hand"]);
  await p.run("killed part=b");
  assertEquals(p.list("parts"), ["b"]);
  await p.flow("delete --all --yes");
  assertEquals([p.list("site"), p.has("note")], [["hand"], false]);
  assertEquals(await p.shell("cat .flowcache/saved/*/note"), "my edit\n");
}, SAME_PLATFORM);

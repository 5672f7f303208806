// Each folder under fixtures/ holds what a released format stored, and is never made again.
import { assertEquals } from "@std/assert";
import { includes, ROOT, test } from "./support/project.ts";

const VERSIONS = [1];
/** The keys in the samples cover the platform. */
const SAME_PLATFORM = { needs: ["/lib/x86_64-linux-gnu"] };
const RESTORED = { "files:out/copy": "restored", "files:out/folder": "restored" };

for (const version of VERSIONS) {
  const sample = `${ROOT}/tests/fixtures/format_${version}`;

  test(`a .flowcache of format ${version} opens whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .; cp -R ${sample}/flowcache .flowcache`);
    p.env.FLOW_OBSERVE = "off";
    includes((await p.flow("cache verify")).out, "checked 3 blobs: all is sound");
    const result = await p.run("files");
    assertEquals([result.statuses, result.err, p.read("out/folder/file")], [RESTORED, "said\n", "inner\n"]);
  }, SAME_PLATFORM);

  test(`a remote cache of format ${version} opens whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .`);
    p.env.FLOW_OBSERVE = "off";
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async ({ url }) => new Response(await Deno.readFile(`${sample}/remote${new URL(url).pathname}`)),
    );
    assertEquals((await p.run(`files --remote-cache http://127.0.0.1:${server.addr.port}`)).statuses, RESTORED);
  }, SAME_PLATFORM);

  test(`SQL records of format ${version} open whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .; cp ${sample}/records.sqlite flow.db`);
    assertEquals((await p.runs([], "data")).err, "");
    assertEquals((await p.flow("delete data --yes")).err, "");
    await p.runs(["data:mapped", "data:source"], "data");
  });
}

// As the release left it after several builds, an edit to an output, a deployment, and a `kill -9`.
const IN_USE = `${ROOT}/tests/fixtures/format_1/in_use`;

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

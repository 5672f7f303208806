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
    includes((await p.flow("cache verify")).out, "checked 3 blobs: all is sound");
    const result = await p.run("files");
    assertEquals([result.statuses, result.err, p.read("out/folder/file")], [RESTORED, "said\n", "inner\n"]);
  }, SAME_PLATFORM);

  test(`a remote cache of format ${version} opens whole`, async (p) => {
    await p.shell(`cp -R ${sample}/project/. .`);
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

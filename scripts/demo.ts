// Builds a copy of the example site again and again, to show the cache.
import { runtimeFlags } from "../lib/project/runtime_flags.ts";
import { deno, ROOT, run } from "./tools.ts";

const folder = Deno.makeTempDirSync({ prefix: "flow-demo-" });

async function flowRun(when: string): Promise<void> {
  console.log(`\n$ flow run    # ${when}`);
  await deno("run", ...runtimeFlags(`${ROOT}/dist`), `${ROOT}/dist/cli.js`, "-C", folder, "run");
}

try {
  await run("cp", ["-R", "buildfile.ts", "markdown.ts", "pages", "style.css", folder], {
    cwd: `${ROOT}/examples/site`,
  });
  await flowRun("examples/site, from nothing");
  await flowRun("again: nothing to do");
  Deno.writeTextFileSync(`${folder}/pages/about.md`, "\nOne more line.\n", { append: true });
  await flowRun("after an edit to pages/about.md");
  Deno.removeSync(`${folder}/out`, { recursive: true });
  await flowRun("after deleting out/");
} finally {
  Deno.removeSync(folder, { recursive: true });
}

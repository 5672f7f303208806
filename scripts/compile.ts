// Makes the standalone binary. Arguments go to `deno compile`: --target, or --output in place of out/flow.
import { resolve } from "@std/path";
import { runtimeFlags } from "../lib/project/runtime_flags.ts";
import { ROOT, run } from "./tools.ts";

const at = Deno.args.indexOf("--output");
const output = at < 0 ? `${ROOT}/out/flow` : resolve(Deno.args[at + 1]!);
const others = at < 0 ? Deno.args : Deno.args.toSpliced(at, 2);

// From a copy, or the checkout's node_modules would be embedded too.
const folder = Deno.makeTempDirSync({ prefix: "flow-" });
try {
  const files = Array.from(Deno.readDirSync(`${ROOT}/dist`), ({ name }) => name).filter((name) =>
    !name.endsWith(".d.ts")
  );
  for (const name of files) Deno.copyFileSync(`${ROOT}/dist/${name}`, `${folder}/${name}`);
  // The binary is never a library for a script.
  const map = Deno.readTextFileSync(`${folder}/import_map.json`).replace(/\/(mod|sql)\.js/g, "/$1_sync.js");
  Deno.writeTextFileSync(`${folder}/import_map.json`, map);
  // No import leads to what only a buildfile loads, nor to the data files, so each is named.
  const included = files.filter((name) => name !== "cli.js").flatMap((name) => ["--include", name]);
  // The code cache would be read from a fixed name in the shared temporary folder, where another user can write.
  const flags = [...runtimeFlags(folder), "--no-check", "--no-code-cache"];
  const args = ["compile", ...flags, ...included, "--output", output, ...others, "cli.js"];
  await run(Deno.execPath(), args, { cwd: folder });
} finally {
  Deno.removeSync(folder, { recursive: true });
}

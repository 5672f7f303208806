// Installs `flow` with `deno install -g`. Arguments go to that: --root DIR, for one.
import { runtimeFlags } from "../lib/project/runtime_flags.ts";
import { deno, ROOT } from "./tools.ts";

await deno(
  "install",
  "-g",
  "--force",
  "--name",
  "flow",
  ...runtimeFlags(`${ROOT}/dist`),
  ...Deno.args,
  `${ROOT}/dist/cli.js`,
);

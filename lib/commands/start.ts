// Starts flow proper. cli.ts loads this when it cannot answer by itself.
import { offerSelfAsTracer } from "../process/observe/support.ts";
import { raiseOpenFileLimit } from "../process/this_process.ts";
import { noteLaunch } from "../project/launch.ts";
import { main } from "./main.ts";

noteLaunch();
offerSelfAsTracer();
if (Deno.build.standalone) raiseOpenFileLimit();
// QuickJS, known by this class, lets other work run while a `node:` module loads, which then finds it half made.
if ("InternalError" in globalThis) {
  for (const name of ["module", "tty", "crypto", "fs", "console", "buffer"]) process.getBuiltinModule(`node:${name}`);
}
Deno.exitCode = 1;
main(Deno.args).then(Deno.exit);

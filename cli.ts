// The command. It is bundled by itself and stays small: what it can settle, it settles before flow proper is loaded.
import { restartEarly } from "./lib/commands/early.ts";
import { TRACER_ARGUMENT } from "./lib/process/observe/protocol.ts";

// No top-level await: only an idle event loop can tell that a step's promise will never settle.
Deno.exitCode = 1;
if (Deno.args[0] === TRACER_ARGUMENT) import(new URL("tracer.js", import.meta.url).href);
else {
  restartEarly(Deno.args);
  import("./lib/commands/start.ts").then(({ start }) => start(Deno.args)).then(Deno.exit);
}

import { main } from "./lib/commands/main.ts";
import { TRACER_ARGUMENT } from "./lib/process/observe/protocol.ts";
import { offerSelfAsTracer } from "./lib/process/observe/support.ts";

// No top-level await: only an idle event loop can tell that a step's promise will never settle.
Deno.exitCode = 1;
offerSelfAsTracer();
if (Deno.args[0] === TRACER_ARGUMENT) import(new URL("tracer.js", import.meta.url).href);
else main(Deno.args).then(Deno.exit);

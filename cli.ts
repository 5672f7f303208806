import { main } from "./lib/commands/main.ts";

// No top-level await: only an idle event loop can tell that a step's promise will never settle.
Deno.exitCode = 1;
main(Deno.args).then(Deno.exit);

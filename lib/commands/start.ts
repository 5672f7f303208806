// Starts flow proper. cli.ts loads this when it cannot answer by itself.
import { offerSelfAsTracer } from "../process/observe/support.ts";
import { raiseOpenFileLimit } from "../process/this_process.ts";
import { noteLaunch } from "../project/launch.ts";
import { main } from "./main.ts";

noteLaunch();
offerSelfAsTracer();
if (Deno.build.standalone) raiseOpenFileLimit();
Deno.exitCode = 1;
main(Deno.args).then(Deno.exit);

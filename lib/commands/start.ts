// The way into flow proper, which cli.ts loads when it needs it.
import { offerSelfAsTracer } from "../process/observe/support.ts";
import { raiseOpenFileLimit } from "../process/this_process.ts";
import { noteLaunch } from "../project/launch.ts";
import { main } from "./main.ts";

export function start(args: readonly string[]): Promise<number> {
  noteLaunch();
  offerSelfAsTracer();
  if (Deno.build.standalone) raiseOpenFileLimit();
  return main(args);
}

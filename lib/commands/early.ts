// What is worth doing before the rest of flow is loaded. cli.js holds a copy of all that this imports, and shares no
// state with the rest.
import { dirname } from "@std/path";
import { hasConfigNear } from "../imports/find_config.ts";
import { findBuildfile, isNinjaFile } from "../project/buildfile.ts";
import { launch, RESTARTED } from "../project/launch.ts";
import { restartIn } from "../project/restart.ts";
import { readInvocation } from "./invocation.ts";

const LOAD_NO_BUILDFILE = ["help", "init", "completions", "cache"];

/** Loading the buildfile would restart flow in a Deno project anyway. This spares loading all of flow twice. */
export function restartEarly(args: readonly string[]): void {
  if (Deno.build.standalone || Deno.env.has(RESTARTED)) return;
  try {
    launch.folder = Deno.cwd();
    const { command = "run", flags } = readInvocation(args);
    if (flags.help || flags.version || LOAD_NO_BUILDFILE.includes(command)) return;
    const file = findBuildfile(flags.file);
    if (!isNinjaFile(file) && hasConfigNear(dirname(file))) restartIn(dirname(file));
  } catch {
    // The command meets the same fault, and reports it.
  } finally {
    if (launch.folder) Deno.chdir(launch.folder);
  }
}

// Restarts flow in a Deno project before the rest is loaded. This is bundled by itself, and shares no state with that.
import { dirname } from "@std/path";
import { findBuildfile, isNinjaFile } from "../project/buildfile.ts";
import { noteLaunch, undoLaunch } from "../project/launch.ts";
import { restartIn } from "../project/restart.ts";
import { readInvocation } from "./invocation.ts";

const LOAD_NO_BUILDFILE = ["help", "init", "completions", "cache"];

/** Loading the buildfile would restart flow in a Deno project anyway. This spares loading all of flow twice. */
export function restartEarly(args: readonly string[]): void {
  noteLaunch();
  try {
    const { command = "run", flags } = readInvocation(args);
    if (flags.help || flags.version || LOAD_NO_BUILDFILE.includes(command)) return;
    const file = findBuildfile(flags.file);
    if (!isNinjaFile(file)) restartIn(dirname(file));
  } catch {
    // The command meets the same fault, and reports it.
  } finally {
    undoLaunch();
  }
}

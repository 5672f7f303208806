// How this process was started, and starting it afresh with the same command line.
import { replaceProcess } from "../process/this_process.ts";

/** Holds the folder of the settings that Deno was given, in a flow that has started itself again. */
export const RESTARTED = "FLOW_RESTARTED";

export const launch: { folder?: string; variables?: Record<string, string>; settings?: string } = {};

/** Call it before anything changes the working directory or the environment. */
export function noteLaunch(): void {
  launch.settings = Deno.env.get(RESTARTED);
  Deno.env.delete(RESTARTED);
  launch.variables = Deno.env.toObject();
  try {
    launch.folder = Deno.cwd();
  } catch {
    // It has been removed, which the command will report if it matters.
  }
}

export function launchAgain(command: readonly string[], settings?: string): never {
  if (launch.folder) Deno.chdir(launch.folder);
  for (const [name, value] of Object.entries(launch.variables ?? {})) {
    if (!Deno.env.has(name)) Deno.env.set(name, value);
  }
  if (settings) Deno.env.set(RESTARTED, settings);
  replaceProcess([...command, ...Deno.args]);
}

// How this process was started, and starting it afresh with the same command line.
import { replaceProcess } from "../process/this_process.ts";

/** What a flow that starts itself again has found out. It is passed in a variable, which no step gets to see. */
interface Findings {
  /** The folder of the settings that Deno is given. */
  readonly settings?: string;
  /** A package imports "flow" without declaring it. */
  readonly needsHook?: boolean;
}

const VARIABLE = "FLOW_RESTARTED";

export const launch: { folder?: string; variables?: Record<string, string>; findings: Findings } = { findings: {} };

/** Call it before anything changes the working directory or the environment. */
export function noteLaunch(): void {
  launch.variables = Deno.env.toObject();
  launch.findings = JSON.parse(launch.variables[VARIABLE] ?? "{}");
  Deno.env.delete(VARIABLE);
  try {
    launch.folder = Deno.cwd();
  } catch {
    // It has been removed, which the command will report if it matters.
  }
}

/** Puts back what `noteLaunch` and the command have changed. */
export function undoLaunch(): void {
  if (launch.folder) Deno.chdir(launch.folder);
  for (const [name, value] of Object.entries(launch.variables ?? {})) {
    if (!Deno.env.has(name)) Deno.env.set(name, value);
  }
}

export function launchAgain(command: readonly string[], findings: Findings = {}): never {
  undoLaunch();
  Deno.env.set(VARIABLE, JSON.stringify({ ...launch.findings, settings: undefined, ...findings }));
  replaceProcess([...command, ...Deno.args]);
}

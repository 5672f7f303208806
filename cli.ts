// The command. It is bundled by itself and stays small: what it can settle, it settles before flow proper is loaded.
import { hasConfigNear } from "./lib/imports/find_config.ts";
import { TRACER_ARGUMENT } from "./lib/process/observe/protocol.ts";

/** A quick guess, from the working directory and what follows `-C` or `-f`. A wrong one costs only time. */
function seemsInDenoProject(args: readonly string[]): boolean {
  try {
    const named = args.filter((_, at) => /^(-[a-z]*[Cf]|--directory|--file)$/.test(args[at - 1] ?? ""));
    return !Deno.build.standalone && hasConfigNear(Deno.realPathSync(named.join("/") || "."));
  } catch {
    return false;
  }
}

async function run(): Promise<void> {
  if (Deno.args[0] === TRACER_ARGUMENT) return await import(new URL("tracer.js", import.meta.url).href);
  if (seemsInDenoProject(Deno.args)) (await import("./lib/commands/early.ts")).restartEarly(Deno.args);
  await import("./lib/commands/start.ts");
}

// No top-level await: only an idle event loop can tell that a step's promise will never settle.
Deno.exitCode = 1;
run();

// The command. It is bundled by itself and stays small: what it can settle, it settles before flow proper is loaded.
import { hasConfigNear } from "./lib/imports/find_config.ts";
import { TRACER_ARGUMENT } from "./lib/process/observe/protocol.ts";
import { answer } from "./lib/shortcut/answer.ts";

/** A quick guess at where the buildfile is looked for, from what follows `-C` or `-f`. A wrong one costs only time. */
function guessFolder(args: readonly string[]): string | undefined {
  const named = args.flatMap((word, at) => {
    const [, flag, joined] = /^(-[a-z]*[Cf]|--directory|--file)=?(.*)$/s.exec(word) ?? [];
    const value = flag && (joined || args[at + 1]);
    return !value ? [] : /(f|file)$/.test(flag) ? value.replace(/[^/]*$/, "") || "." : value;
  });
  try {
    return Deno.realPathSync(named.reduce((folder, next) => next[0] === "/" ? next : `${folder}/${next}`, "."));
  } catch {
    return undefined;
  }
}

async function run(): Promise<void> {
  if (Deno.args[0] === TRACER_ARGUMENT) return await import(new URL("tracer.js", import.meta.url).href);
  const { standalone } = Deno.build;
  const folder = guessFolder(Deno.args);
  const willRestart = !!folder && !standalone && !Deno.env.has("FLOW_RESTARTED") && hasConfigNear(folder);
  // Run from its source, flow has no one file that stands for its version.
  const program = standalone ? Deno.execPath() : import.meta.url.endsWith(".js") && new URL(import.meta.url);
  if (folder && program && answer(folder, program, willRestart)) Deno.exit(0);
  if (willRestart) (await import("./lib/commands/early.ts")).restartEarly(Deno.args);
  await import("./lib/commands/start.ts");
}

// No top-level await: only an idle event loop can tell that a step's promise will never settle.
Deno.exitCode = 1;
run();

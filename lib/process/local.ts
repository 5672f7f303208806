// Runs commands on this machine.
import { nextTurn, onAbort, settlesWithin } from "../util/timers.ts";
import type { Executor, Exit, Launch, Stream } from "./executor.ts";
import { leavingCtrlC, noteCommand } from "./interrupt.ts";
import { shellArgv } from "./shell.ts";
import { stopTree, TOKEN_VARIABLE } from "./tree.ts";

/** How long after a command's exit its pipes are read, where a background child keeps them open. */
const DRAIN_MS = 100;
/** A shell would die of the Ctrl-C that its child has dealt with, and goes on only if that child ends well. */
const OUTLIVE_CTRL_C = "trap '[ $? = 0 ] || exit 130' INT; ";

const outerTokens = Deno.env.get(TOKEN_VARIABLE);

/** The variables that a command gets on top of flow's own. */
export function variablesFor(launch: Launch): Record<string, string> {
  const tokens = outerTokens ? `${outerTokens} ${launch.token}` : launch.token;
  return { ...launch.env, PWD: launch.cwd, [TOKEN_VARIABLE]: tokens };
}

/** Where a command's standard streams lead. */
function streamsOf(launch: Launch): Pick<Deno.CommandOptions, "stdin" | "stdout" | "stderr"> {
  if (launch.interactive) return { stdin: "inherit", stdout: "inherit", stderr: "inherit" };
  // Deno takes a descriptor, although its types do not say so.
  const output = (stream: Stream) => (launch.terminals?.[stream]?.descriptor ?? "piped") as "piped";
  return { stdin: launch.holdsStdin ? "piped" : "null", stdout: output("stdout"), stderr: output("stderr") };
}

function spawn([program, ...args]: readonly string[], launch: Launch): Deno.ChildProcess {
  const options = { args, cwd: launch.cwd, env: variablesFor(launch), detached: launch.isDetached };
  return new Deno.Command(program!, { ...options, ...streamsOf(launch) }).spawn();
}

function start(launch: Launch): { child: Deno.ChildProcess; scriptFile?: string } {
  if (launch.argv) {
    try {
      return { child: spawn(launch.argv, launch) };
    } catch {
      // The shell has the usual message and status for a missing program, and runs a script that lacks `#!`.
    }
  }
  const { argv, scriptFile } = shellArgv(
    launch.interactive ? { ...launch, script: OUTLIVE_CTRL_C + launch.script } : launch,
  );
  return { child: spawn(argv, launch), scriptFile };
}

/** Waits for the end of the output of a command that has exited, and says whether it came. */
export async function drain(ended: Promise<unknown>): Promise<boolean> {
  // Twice, since a busy event loop can use up one wait without a single read.
  for (let round = 0; round < 2; round++) {
    if (await settlesWithin(ended, DRAIN_MS)) return await ended.then(() => true);
    await nextTurn();
  }
  return false;
}

/** Passes a child's output on. The returned function waits for the rest of it, once the child has exited. */
function forward(child: Deno.ChildProcess, launch: Launch): () => Promise<void> {
  const streams = (["stdout", "stderr"] as const).filter((stream) =>
    !launch.interactive && !launch.terminals?.[stream]
  );
  const readers = streams.map((stream) => child[stream].getReader());
  let open = readers.length;
  const ended = Promise.all(readers.map(async (reader, at) => {
    for (let chunk; !(chunk = await reader.read()).done;) launch.onOutput(streams[at]!, chunk.value);
    open--;
  }));
  ended.catch(() => {}); // Awaited below.
  return async () => {
    if (launch.holdsStdin && !launch.interactive) await child.stdin.close().catch(() => {});
    if (open > 0 && !await drain(ended)) await Promise.allSettled(readers.map((reader) => reader.cancel()));
  };
}

async function run(launch: Launch): Promise<Exit> {
  noteCommand();
  if (launch.journal) return (await import("./observe/observed.ts")).runObserved(launch, launch.journal);
  const { child, scriptFile } = start(launch);
  const finishOutput = forward(child, launch);
  let stopping: Promise<void> | undefined;
  let pid: number | undefined = child.pid;
  const stopListening = onAbort(launch.signal, () => stopping = stopTree(pid, launch.token));
  try {
    const { code, signal } = await (launch.interactive ? leavingCtrlC(child.status) : child.status);
    pid = undefined;
    await finishOutput();
    return signal ? { code, accident: `was killed by ${signal}` } : { code };
  } finally {
    stopListening();
    if (stopping) await stopping;
    if (scriptFile) Deno.removeSync(scriptFile);
  }
}

export const localExecutor: Executor = { run, isRemote: false, outputDelay: 0 };

/** The same executor, with some of each launch changed. */
export function withChanges(executor: Executor, changes: Partial<Launch>): Executor {
  return { ...executor, run: (launch) => executor.run({ ...launch, ...changes }) };
}

/** The same executor, with a line of shell run before each command. */
export function withPrelude(executor: Executor, prelude: string): Executor {
  return {
    ...executor,
    run: (launch) => executor.run({ ...launch, argv: undefined, script: `${prelude}; ${launch.script}` }),
  };
}

import { nextTurn, onAbort, settlesWithin } from "../util/timers.ts";
import type { Executor, Exit, Launch, Stream } from "./executor.ts";
import { shellArgv } from "./shell.ts";
import { stopTree, TOKEN_VARIABLE } from "./tree.ts";

/** How long after a command's exit its pipes are read, where a background child keeps them open. */
const DRAIN_MS = 100;

const outerTokens = Deno.env.get(TOKEN_VARIABLE);

/** What a command gets on top of flow's own environment. */
export function variablesFor({ env, cwd, token }: Launch): Record<string, string> {
  return { ...env, PWD: cwd, [TOKEN_VARIABLE]: outerTokens ? `${outerTokens} ${token}` : token };
}

function spawn([program, ...args]: readonly string[], launch: Launch): Deno.ChildProcess {
  const output = launch.interactive ? "inherit" : "piped";
  return new Deno.Command(program!, {
    args,
    cwd: launch.cwd,
    env: variablesFor(launch),
    stdin: launch.interactive ? "inherit" : "null",
    stdout: output,
    stderr: output,
  }).spawn();
}

function start(launch: Launch): { child: Deno.ChildProcess; scriptFile?: string } {
  if (launch.argv) {
    try {
      return { child: spawn(launch.argv, launch) };
    } catch {
      // The shell has the usual message and status for a missing program, and runs a script that lacks `#!`.
    }
  }
  const { argv, scriptFile } = shellArgv(launch);
  return { child: spawn(argv, launch), scriptFile };
}

/** Passes a child's output on. The returned function waits for the rest of it, once the child has exited. */
function forward(child: Deno.ChildProcess, launch: Launch): () => Promise<void> {
  const streams: Stream[] = ["stdout", "stderr"];
  const readers = streams.map((stream) => child[stream].getReader());
  let open = readers.length;
  const ended = Promise.all(readers.map(async (reader, at) => {
    for (let chunk; !(chunk = await reader.read()).done;) launch.onOutput(streams[at]!, chunk.value);
    open--;
  }));
  ended.catch(() => {}); // Awaited below.
  return async () => {
    // Twice, since a busy event loop can use up one wait without a single read.
    for (let round = 0; round < 2 && open > 0; round++) {
      if (await settlesWithin(ended, DRAIN_MS)) return void await ended;
      await nextTurn();
    }
    if (open > 0) await Promise.allSettled(readers.map((reader) => reader.cancel()));
  };
}

async function run(launch: Launch): Promise<Exit> {
  if (launch.journal) return (await import("./observe/observed.ts")).runObserved(launch, launch.journal);
  const { child, scriptFile } = start(launch);
  const drain = launch.interactive ? undefined : forward(child, launch);
  let stopping: Promise<void> | undefined;
  let pid: number | undefined = child.pid;
  const stopListening = onAbort(launch.signal, () => stopping = stopTree(pid, launch.token));
  try {
    const { code, signal } = await child.status;
    pid = undefined;
    await drain?.();
    return signal ? { code, accident: `was killed by ${signal}` } : { code };
  } finally {
    stopListening();
    if (stopping) await stopping;
    if (scriptFile) Deno.removeSync(scriptFile);
  }
}

export const localExecutor: Executor = { run, isRemote: false, outputDelay: 0 };

/** The same executor, with a line of shell run before each command. */
export function withPrelude(executor: Executor, prelude: string): Executor {
  return {
    ...executor,
    run: (launch) => executor.run({ ...launch, argv: undefined, script: `${prelude}; ${launch.script}` }),
  };
}

// Runs a command on this machine as the local executor does, and tells what it has touched.
import { onAbort } from "../../util/timers.ts";
import type { Exit, Launch } from "../executor.ts";
import { localExecutor, variablesFor, withPrelude } from "../local.ts";
import { shellArgv } from "../shell.ts";
import { stopTree } from "../tree.ts";
import { readJournal } from "./journal.ts";
import { CLOSE_JOURNAL, OPEN_JOURNAL, type Outcome, UNSTARTED } from "./protocol.ts";
import { noteRefusal, whyUnobservable } from "./support.ts";
import { runTraced } from "./tracers.ts";

const SIGNALS =
  ("HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT STOP TSTP TTIN " +
    "TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS").split(" ");

function exists(path: string): boolean {
  try {
    return !!Deno.lstatSync(path);
  } catch {
    return false;
  }
}

let isNested: boolean | undefined;

/** Whether this flow is itself part of an observed command. Its tracer would create the journal that it asks about. */
function hasOuterTracer(journal: string): boolean {
  return isNested ??= !exists(CLOSE_JOURNAL + journal) && exists(journal);
}

async function runNested(launch: Launch, journal: string): Promise<Exit> {
  const message = `'${(OPEN_JOURNAL + journal).replaceAll("'", "'\\''")}'`;
  try {
    return await withPrelude(localExecutor, `test ! -e ${message}`).run({ ...launch, journal: undefined });
  } finally {
    exists(CLOSE_JOURNAL + journal);
  }
}

async function runOnce(launch: Launch, argv: readonly string[], journal: string): Promise<Outcome> {
  const env = { ...Deno.env.toObject(), ...variablesFor(launch) };
  const terminals = [launch.terminals?.stdout?.path ?? null, launch.terminals?.stderr?.path ?? null];
  let stopping: Promise<void> | undefined;
  let stopListening = () => {};
  const onStart = (pid: number) => stopListening = onAbort(launch.signal, () => stopping = stopTree(pid, launch.token));
  try {
    return await runTraced({ argv, cwd: launch.cwd, env, journal, terminals }, { onOutput: launch.onOutput, onStart });
  } finally {
    stopListening();
    await stopping;
  }
}

async function runUnderTracer(launch: Launch, journal: string): Promise<Exit> {
  let outcome = launch.argv && await runOnce(launch, launch.argv, journal);
  // The shell has the usual message and status for a missing program, and runs a script that lacks `#!`.
  if (!outcome || (outcome.is === "unstarted" && !launch.signal.aborted)) {
    const { argv, scriptFile } = shellArgv(launch);
    try {
      outcome = await runOnce(launch, argv, journal);
    } finally {
      if (scriptFile) Deno.removeSync(scriptFile);
    }
  }
  switch (outcome.is) {
    case "exited":
      return { code: outcome.code };
    case "killed": {
      const name = SIGNALS[outcome.signal - 1];
      return {
        code: 128 + outcome.signal,
        accident: `was killed by ${name ? `SIG${name}` : `signal ${outcome.signal}`}`,
      };
    }
    case "unstarted":
      return { code: 127, unobserved: UNSTARTED };
    case "forbidden":
      noteRefusal(outcome.why);
      return { code: 1, unobserved: outcome.why };
    case "stopped":
      return { code: 1, unobserved: outcome.why };
  }
}

/** The journal is begun anew, and left for the caller to remove. */
export async function runObserved(launch: Launch, journal: string): Promise<Exit> {
  const why = launch.interactive ? "it is interactive" : whyUnobservable();
  if (why) return { code: 1, unobserved: why };
  if (exists(journal)) Deno.removeSync(journal);
  const exit = await (hasOuterTracer(journal) ? runNested : runUnderTracer)(launch, journal);
  return exists(journal) ? { ...exit, observation: readJournal(journal) } : exit;
}

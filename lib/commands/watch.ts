import { Interrupt } from "../process/interrupt.ts";
import { findBuildfile } from "../project/buildfile.ts";
import { selfCommand } from "../project/self.ts";
import { onAbort } from "../util/timers.ts";
import type { Invocation } from "./invocation.ts";

/** Holds the supervisor's process id, in the worker. */
const WORKER_VARIABLE = "FLOW_WATCH_SUPERVISOR";
/** The exit status with which a worker asks to be replaced. */
const RELOAD = 75;
const STOP_SIGNAL = "SIGUSR2";

/** A process cannot unload modules, so the work is done by a child, which is replaced when the buildfile changes. */
async function supervise({ launchFolder }: Invocation): Promise<number> {
  using interrupt = new Interrupt();
  const [program, ...args] = [...selfCommand(), ...Deno.args];
  for (;;) {
    const worker = new Deno.Command(program!, { args, cwd: launchFolder, env: { [WORKER_VARIABLE]: String(Deno.pid) } })
      .spawn();
    // Not the same signal: a terminal sends Ctrl-C to both, and a second one would cut the grace period short.
    const stopListening = onAbort(interrupt.signal, () => worker.kill(STOP_SIGNAL));
    const { code } = await worker.status;
    stopListening();
    if (interrupt.status || code !== RELOAD) return interrupt.status ?? code;
  }
}

export default async function watch(invocation: Invocation): Promise<number> {
  const buildfile = findBuildfile(invocation.flags.file);
  const supervisor = Deno.env.get(WORKER_VARIABLE);
  if (supervisor === undefined) return await supervise(invocation);
  Deno.env.delete(WORKER_VARIABLE);

  using interrupt = new Interrupt();
  Deno.addSignalListener(STOP_SIGNAL, () => interrupt.stop());
  Deno.unrefTimer(setInterval(() => Deno.ppid !== Number(supervisor) && interrupt.stop(), 500));
  const { WatchLoop } = await import("./watch_loop.ts");
  await new WatchLoop(invocation, buildfile, interrupt.signal).runUntilOutdated();
  return interrupt.signal.aborted ? interrupt.status ?? 1 : RELOAD;
}

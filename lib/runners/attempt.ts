import { fingerprintOf } from "../store/fingerprint.ts";
import { RUNS_VARIABLE } from "../store/lock.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { Executor, Launch } from "../process/executor.ts";
import { localExecutor } from "../process/local.ts";
import { GRACE_MS, stopTree } from "../process/tree.ts";
import { renderArgv, renderScript } from "../shell/render.ts";
import { LIMITS } from "../util/limits.ts";
import { onAbort, settlesWithin, sleep } from "../util/timers.ts";
import { commandRunners, type Context, makeContext } from "./context.ts";
import { StepError } from "./events.ts";
import { guarded, outsideSteps } from "./guard.ts";
import type { Session } from "../run/session.ts";
import { type CommandResult, commandResultOf, TOO_MUCH_OUTPUT, Transcript } from "./transcript.ts";
import { searchPathOf } from "../decide/variables.ts";

/** What the tokens of a project's commands start with. A copy of the project must not take them for its own. */
export function tokenPrefixOf({ environment }: Session): string {
  return `${fingerprintOf(environment.root).toString(36)}-`;
}

export function executorOf(session: Session, task: Task): Executor {
  return session.options.executorFor?.(task) ?? localExecutor;
}

/** Every clean-up runs, and the first error is the one that counts. */
async function thenCleanUp<T>(work: () => T, cleanUps: (() => unknown)[]): Promise<Awaited<T>> {
  const errors: unknown[] = [];
  const value = await Promise.try(work).catch((error) => void errors.push(error));
  for (let next; (next = cleanUps.pop());) await Promise.try(next).catch((error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
  return value as Awaited<T>;
}

/** One call of a step's command or of one of its methods. */
export class Attempt {
  readonly transcript: Transcript;
  readonly token: string;
  readonly signal: AbortSignal;
  #release: (() => void) | undefined;

  /** The attempt is stopped by `signal`, or after `timeout` milliseconds. */
  constructor(readonly session: Session, readonly task: Task, timeout?: number, signal = session.signal) {
    const limit = session.values.isWanted(task) ? LIMITS.capturedBytes : LIMITS.replayedBytes;
    this.transcript = new Transcript(
      limit,
      (stream, bytes) => outsideSteps(() => session.emit({ type: "output", task, stream, bytes })),
    );
    this.token = `${tokenPrefixOf(session)}${session.runIds.at(-1)}-${task.index}`;
    this.signal = signal;
    if (timeout === undefined) return;
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(new StepError(`timed out after ${timeout} ms`, true)), timeout);
    const stopListening = onAbort(signal, () => controller.abort(signal.reason));
    this.signal = controller.signal;
    this.#release = () => (clearTimeout(timer), stopListening());
  }

  #throwIfStopped(): void {
    if (!this.signal.aborted) return;
    throw this.signal.reason instanceof StepError ? this.signal.reason : new StepError("interrupted", true);
  }

  #launchOf(node: Node, onOutput: Launch["onOutput"]): Launch {
    const { session } = this;
    const { template, cwd, interactive } = node.command!;
    const filling = session.values.fillingOf(node);
    const script = renderScript(template, filling);
    if (script.length > LIMITS.commandBytes) {
      throw new StepError(`a command can be at most ${LIMITS.commandBytes >> 20} MiB long: pass the list in a file`);
    }
    if (cwd !== "." && session.disk.statNow(cwd, true)?.kind !== "folder") {
      throw new StepError(`its cwd, ${cwd}, is not a folder`);
    }
    const env: Record<string, string> = {};
    for (const [name, value] of Object.entries(node.policy.env ?? {})) if (value !== undefined) env[name] = value;
    env.PATH = searchPathOf(session.disk, node);
    env[RUNS_VARIABLE] = session.runIds.join(" ");
    return {
      name: this.task.name,
      script,
      argv: renderArgv(template, filling),
      hasPipe: template.hasPipe,
      cwd: cwd === "." ? session.disk.root : Deno.realPathSync(session.disk.absolute(cwd)),
      sharedFolder: session.cache.isWritable ? session.cache.folder : session.disk.root,
      env,
      token: this.token,
      interactive,
      cpus: node.policy.cpus,
      memoryBytes: node.policy.memoryBytes,
      signal: this.signal,
      onOutput,
    };
  }

  /** Runs a command to its end, and gives its exit status if that is the expected one. */
  async runCommand(node: Node, executor: Executor, onOutput?: Launch["onOutput"]): Promise<number> {
    this.#throwIfStopped();
    const { code, accident } = await executor.run(this.#launchOf(node, (stream, bytes) => {
      this.transcript.write(stream, bytes);
      onOutput?.(stream, bytes);
    }));
    this.session.disk.forget();
    // A terminal sends Ctrl-C to the command too, and its death may be noticed first.
    if (code === 130 && !this.signal.aborted) await sleep(50);
    this.#throwIfStopped();
    if (accident) throw new StepError(`the command ${accident}`, true);
    const { expect } = node.command!;
    // A shell reports the death of its child as 128 plus the signal: HUP, INT, ILL, ABRT, BUS, FPE, KILL, SEGV, TERM.
    const wasKilled = [1, 2, 4, 6, 7, 8, 9, 11, 15].includes(code - 128);
    if (code === expect || (expect === "any" && !wasKilled)) return code;
    const instead = typeof expect === "number" && expect !== 0 ? `, not ${expect}` : "";
    throw new StepError(`the command exited with status ${code}${instead}`, wasKilled);
  }

  valueOfCommand(code: number): CommandResult {
    const { chunks, isCut } = this.transcript;
    if (isCut && this.task.valueIsUsed) throw new StepError(TOO_MUCH_OUTPUT);
    return commandResultOf(code, chunks, isCut, this.session.values.outputsOf(this.task.node));
  }

  async #runNested(node: Node): Promise<CommandResult> {
    const own = new Transcript(LIMITS.capturedBytes, () => {});
    const code = await this.runCommand(node, localExecutor, (stream, bytes) => own.write(stream, bytes));
    return commandResultOf(code, own.chunks, own.isCut, this.session.values.outputsOf(node));
  }

  /** Calls the step's own code. Once stopped, it gets a grace period to wind up, and is then left behind. */
  async call<T>(work: (ctx: Context) => T): Promise<Awaited<T>> {
    this.#throwIfStopped();
    const { session, task } = this;
    const cleanUps: (() => unknown)[] = [];
    const ctx = makeContext(session, task, this.signal, (cleanUp) => void cleanUps.push(cleanUp));
    commandRunners.set(ctx, (node) => this.#runNested(node));
    const working = guarded({
      runIds: session.runIds,
      scope: task.node.scope,
      signal: this.signal,
      write: (stream, bytes) => this.transcript.write(stream, bytes),
      failLate: (cause) => outsideSteps(() => session.onLateFailure(task, cause)),
    }, () => thenCleanUp(() => work(ctx), cleanUps));
    const stopped = Promise.withResolvers<void>();
    const stopListening = onAbort(this.signal, stopped.resolve);
    try {
      await Promise.race([working.catch(() => {}), stopped.promise]);
      if (this.signal.aborted) await settlesWithin(working, GRACE_MS);
      this.#throwIfStopped();
      return await working;
    } finally {
      stopListening();
    }
  }

  /** Stops the processes that the command has left behind. */
  stopLeftovers(): Promise<void> {
    return stopTree(undefined, this.token);
  }

  [Symbol.dispose](): void {
    this.#release?.();
    this.transcript.end();
  }
}

/** Calls a method other than `execute`. */
export async function callHook<T>(session: Session, task: Task, work: (ctx: Context) => T): Promise<Awaited<T>> {
  using attempt = new Attempt(session, task, task.node.policy.timeout);
  return await attempt.call(work);
}

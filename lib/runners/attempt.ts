// One call of a step's command or of one of its methods, which can be stopped and timed out.
import { type CommandResult, commandResultOf, TOO_MUCH_OUTPUT } from "../decide/command_result.ts";
import { searchPathOf } from "../decide/variables.ts";
import { expand } from "../disk/expand.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { Executor, Launch } from "../process/executor.ts";
import { localExecutor } from "../process/local.ts";
import type { Observation } from "../process/observe/observation.ts";
import { Recording } from "../process/observe/recording.ts";
import { whyUnobservable } from "../process/observe/support.ts";
import { GRACE_MS, stopTree } from "../process/tree.ts";
import { renderArgv, renderScript } from "../shell/render.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import { RUNS_VARIABLE } from "../store/lock.ts";
import type { Result } from "../store/result.ts";
import { afterAwake } from "../util/awake.ts";
import { StepError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { onAbort, settlesWithin, sleep } from "../util/timers.ts";
import { journalOf, removeJournal } from "../workspace/journals.ts";
import { commandRunners, type Context, makeContext } from "./context.ts";
import { currentActivity, guarded, outsideSteps } from "./guard.ts";
import type { Host } from "./host.ts";
import { Transcript } from "./transcript.ts";
import { enterFolder } from "./working_folder.ts";

/** What the tokens of a project's commands start with. A copy of the project must not take them for its own. */
export function tokenPrefixOf(root: string): string {
  return `${fingerprintOf(root).toString(36)}-`;
}

let attempts = 0;

/** 128 plus SIGPIPE. Under make only the end of a pipeline counts, so `| head` comes as a surprise. */
const BROKEN_PIPE_STATUS = 141;
const BROKEN_PIPE = "A program wrote to a pipe that was closed, and a failure anywhere in a pipeline counts. " +
  "In the place of head, write sed -n 1,10p, which reads to the end.";

/** Every clean-up runs, and the first error is the one that counts. */
async function thenCleanUp<T>(work: () => T, cleanUps: (() => unknown)[]): Promise<Awaited<T>> {
  const errors: unknown[] = [];
  const value = await Promise.try(work).catch((error) => void errors.push(error));
  for (let next; (next = cleanUps.pop());) await Promise.try(next).catch((error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
  return value as Awaited<T>;
}

export class Attempt {
  readonly transcript: Transcript;
  readonly token: string;
  readonly signal: AbortSignal;
  /** The files that the step has read beside its declared inputs, each with how that is known. */
  readonly reads = new Map<string, "depfile" | "read">();
  /** Whether its commands are to be observed. */
  observes = false;
  /** One for each command that was. */
  readonly observations: Observation[] = [];
  /** Why one was stopped instead. */
  unobserved: string | undefined;
  /** What its own code has used, if it is a cached function. */
  readonly recording: Recording | undefined;
  #printedForTerminal = false;
  #release: (() => void) | undefined;

  /** The attempt is stopped by `signal`, or after `timeout` milliseconds. */
  constructor(readonly host: Host, readonly task: Task, timeout?: number, signal = host.signal) {
    const limit = host.values.isWanted(task) ? LIMITS.capturedBytes : LIMITS.replayedBytes;
    this.transcript = new Transcript(
      limit,
      (stream, bytes) => outsideSteps(() => host.emit({ type: "output", task, stream, bytes })),
    );
    this.token = `${tokenPrefixOf(host.disk.root)}${host.runIds.at(-1)}-${attempts++}`;
    this.signal = signal;
    if (!task.node.command && task.node.isCached) this.recording = new Recording();
    const isBounded = task.valueIsUsed && task.node.command && !task.node.command.service;
    if (timeout === undefined && !isBounded) return;
    const controller = new AbortController();
    const stop = (why: string) => controller.abort(new StepError(why, true));
    const cancel = timeout === undefined ? undefined : afterAwake(timeout, () => stop(`timed out after ${timeout} ms`));
    // Past the limit the step can only fail.
    if (isBounded) this.transcript.onCut = () => stop(TOO_MUCH_OUTPUT);
    const stopListening = onAbort(signal, () => controller.abort(signal.reason));
    this.signal = controller.signal;
    this.#release = () => (cancel?.(), stopListening());
  }

  #throwIfStopped(): void {
    if (!this.signal.aborted) return;
    throw this.signal.reason instanceof StepError ? this.signal.reason : new StepError("interrupted", true);
  }

  #launchOf(node: Node, onOutput: Launch["onOutput"]): Launch {
    const { host } = this;
    const { template, cwd, interactive } = node.command!;
    const filling = host.values.fillingOf(node);
    const script = renderScript(template, filling);
    if (script.length > LIMITS.commandBytes) {
      throw new StepError(`a command can be at most ${LIMITS.commandBytes >> 20} MiB long: pass the list in a file`);
    }
    if (cwd !== "." && host.disk.statNow(cwd, true)?.kind !== "folder") {
      throw new StepError(`its cwd, ${cwd}, is not a folder`);
    }
    const env: Record<string, string> = {};
    for (const [name, value] of Object.entries(node.policy.env ?? {})) if (value !== undefined) env[name] = value;
    env.PATH = searchPathOf(host.disk, node);
    env[RUNS_VARIABLE] = host.runIds.join(" ");
    return {
      name: this.task.name,
      // ninja's shell goes on after a command that fails.
      script: node.edge ? `set +e; ${script}` : script,
      argv: renderArgv(template, filling),
      hasPipe: template.hasPipe,
      cwd: cwd === "." ? host.disk.root : Deno.realPathSync(host.disk.absolute(cwd)),
      sharedFolder: host.cache.isWritable ? host.cache.folder : host.disk.root,
      env,
      token: this.token,
      interactive,
      cpus: node.policy.cpus,
      memoryBytes: node.policy.memoryBytes,
      journal: this.observes && !interactive && node.command!.observe !== false && !whyUnobservable()
        ? journalOf(host.cache, node === this.task.node ? this.token : `${this.token}.${++attempts}`)
        : undefined,
      signal: this.signal,
      onOutput,
    };
  }

  /** Runs a command to its end, and gives its exit status if that is the expected one. */
  async runCommand(node: Node, executor: Executor, onOutput?: Launch["onOutput"]): Promise<number> {
    this.#throwIfStopped();
    const launch = this.#launchOf(node, (stream, bytes) => {
      this.transcript.write(stream, bytes);
      onOutput?.(stream, bytes);
    });
    const { code, accident, printedForTerminal, observation, unobserved } = await executor.run(launch).finally(() => {
      this.host.disk.forget();
      if (launch.journal) removeJournal(launch.journal);
    });
    if (observation) this.observations.push(observation);
    if (unobserved && node !== this.task.node) {
      // The code around a command is not run twice for its sake.
      [this.observes, this.unobserved] = [false, unobserved];
      return await this.runCommand(node, executor, onOutput);
    }
    this.unobserved ??= unobserved;
    this.#printedForTerminal ||= !!printedForTerminal;
    // A terminal sends Ctrl-C to the command too, and its death may be noticed first.
    if (code === 130 && !this.signal.aborted) await sleep(50);
    this.#throwIfStopped();
    if (unobserved) throw new StepError(unobserved, true);
    if (accident) throw new StepError(`the command ${accident}`, true);
    const { expect } = node.command!;
    // A shell reports the death of its child as 128 plus the signal: HUP, INT, ILL, ABRT, BUS, FPE, KILL, SEGV, TERM.
    const wasKilled = [1, 2, 4, 6, 7, 8, 9, 11, 15].includes(code - 128);
    if (code === expect || (expect === "any" && !wasKilled)) return code;
    const instead = typeof expect === "number" && expect !== 0 ? `, not ${expect}` : "";
    const advice = code === BROKEN_PIPE_STATUS ? `\n${BROKEN_PIPE}` : "";
    throw new StepError(`the command exited with status ${code}${instead}${advice}`, wasKilled);
  }

  valueOfCommand(code: number): CommandResult {
    const { chunks, isCut } = this.transcript;
    if (isCut && this.task.valueIsUsed) throw new StepError(TOO_MUCH_OUTPUT);
    return commandResultOf(code, chunks, isCut, this.host.values.outputsOf(this.task.node));
  }

  /** The part of a result that holds the log. What was printed for a terminal never serves as a value. */
  toStored(): Pick<Result, "log" | "logIsPartial"> {
    return { ...this.transcript.toStored(), ...this.#printedForTerminal && { logIsPartial: true } };
  }

  /** The inputs of a command inside a step are that step's. */
  async #runNested(node: Node): Promise<CommandResult> {
    const { disk } = this.host;
    disk.forget();
    for (const spec of node.inputs) {
      for (const path of expand(disk, spec, node.inputExcludes, "inputs")) this.reads.set(path, "read");
    }
    const own = new Transcript(LIMITS.capturedBytes, () => {});
    const code = await this.runCommand(node, localExecutor, (stream, bytes) => own.write(stream, bytes));
    return commandResultOf(code, own.chunks, own.isCut, this.host.values.outputsOf(node));
  }

  /** Calls the step's own code. Once stopped, it gets a grace period to wind up, and is then left behind. */
  async call<T>(work: (ctx: Context) => T): Promise<Awaited<T>> {
    this.#throwIfStopped();
    const { host, task } = this;
    const cleanUps: (() => unknown)[] = [];
    const ctx = makeContext(host, task, this.signal, (cleanUp) => void cleanUps.push(cleanUp));
    commandRunners.set(ctx, (node) => this.#runNested(node));
    const tenant = {
      outer: currentActivity()?.tenant,
      warn: (text: string) => outsideSteps(() => host.warn(task, text)),
    };
    using _ = await enterFolder(tenant);
    const working = guarded({
      tenant,
      recording: this.recording,
      runIds: host.runIds,
      scope: task.node.scope,
      signal: this.signal,
      write: (stream, bytes) => this.transcript.write(stream, bytes),
      failLate: (cause) => outsideSteps(() => host.onLateFailure(task, cause)),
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
export async function callHook<T>(host: Host, task: Task, work: (ctx: Context) => T): Promise<Awaited<T>> {
  using attempt = new Attempt(host, task, task.node.policy.timeout);
  return await attempt.call(work);
}

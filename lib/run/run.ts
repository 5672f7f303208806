import { RUNS_VARIABLE } from "../store/lock.ts";
import type { Task } from "../graph/task.ts";
import { nextTurn } from "../util/timers.ts";
import { callHook } from "../runners/attempt.ts";
import type { Counts, Failure, Status } from "../runners/events.ts";
import { commandOf, isFreshAtAGlance, perform } from "./perform.ts";
import { checkBeforeRun } from "./preflight.ts";
import { expectedMillis } from "./priorities.ts";
import { assess, freshResult } from "../decide/rebuilder.ts";
import { Scheduler, type Worker } from "./scheduler.ts";
import type { ServiceKeeper } from "./service_keeper.ts";
import type { Session } from "./session.ts";
import type { Slot } from "./slots.ts";

export interface RunReport {
  readonly counts: Counts;
  /** In the order in which they happened. */
  readonly failures: readonly Failure[];
  readonly interrupted: boolean;
}

/** How long the checking of steps may keep pipes and signals waiting. */
const LONGEST_TURN_MS = 10;

export function failureOf(session: Session, task: Task, cause: unknown): Failure {
  try {
    return { task, cause, args: session.values.knownArgsOf(task), command: commandOf(session, task) };
  } catch {
    return { task, cause, args: [] }; // Resolving them is what failed.
  }
}

/** Runs `setup` for each selected step, and returns the first failure. */
export async function setUp(session: Session): Promise<Failure | undefined> {
  if (session.isSetUp) return undefined;
  session.isSetUp = true;
  for (const task of session.options.selected) {
    const { behavior } = task.node;
    if (!behavior.setup || (session.options.memory?.holds(task) && !session.options.force)) continue;
    try {
      await callHook(session, task, (ctx) => behavior.setup!(ctx));
    } catch (cause) {
      return failureOf(session, task, cause);
    }
  }
}

class Run implements Worker {
  readonly counts: Counts = { ran: 0, fresh: 0, restored: 0, failed: 0, skipped: 0 };
  readonly failures: Failure[] = [];
  #keeper: ServiceKeeper | undefined;
  #turnStart = performance.now();

  constructor(readonly session: Session) {
    session.onLateFailure = (task, cause) => this.#failLate(task, cause);
  }

  finish(task: Task, status: Status, millis: number, extra?: { failure?: Failure; reasons?: readonly string[] }) {
    const { session } = this;
    this.counts[status]++;
    if (status !== "failed" && status !== "skipped" && session.options.memory && !task.node.command?.service) {
      session.options.memory.set(task.node, session.values.of(task.node), status !== "fresh");
    }
    if (status === "ran" || status === "restored") session.finishedAt.set(task.node, Date.now());
    session.emit({ type: "finish", task, status, millis, ...extra });
    this.#keeper?.onFinish(task);
  }

  fail(task: Task, cause: unknown, millis: number): void {
    const failure = failureOf(this.session, task, cause);
    this.failures.push(failure);
    if (!this.session.options.keepGoing && task.node.policy.onFail !== "continue") this.session.isStopped = true;
    this.finish(task, "failed", millis, { failure });
  }

  /** A step that has finished left work running, and that work has thrown. */
  #failLate(task: Task, cause: unknown): void {
    const { session } = this;
    if (this.failures.some((failure) => failure.task === task)) return;
    this.failures.push(failureOf(session, task, cause));
    session.isStopped = true;
    session.options.memory?.delete(task.node);
    if (session.finishedAt.has(task.node)) {
      [this.counts.ran, this.counts.failed] = [this.counts.ran - 1, this.counts.failed + 1];
    }
    if (task.node.isCached && session.cache.isOpen) session.cache.records.retract(session.ids.of(task));
  }

  glance(task: Task): boolean {
    if (!isFreshAtAGlance(this.session, task)) return false;
    this.finish(task, "fresh", 0);
    return true;
  }

  skip(task: Task): void {
    this.finish(task, "skipped", 0);
  }

  async #yieldIfDue(): Promise<void> {
    if (performance.now() - this.#turnStart < LONGEST_TURN_MS) return;
    await nextTurn();
    this.#turnStart = performance.now();
  }

  async perform(task: Task, slot: Slot): Promise<Status> {
    await this.#yieldIfDue();
    const start = performance.now();
    try {
      if (task.node.command?.service) {
        await this.#keeper!.start(task);
        return "ran";
      }
      const { status, reasons, startedAt } = await perform(this.session, task, slot);
      if (status !== "skipped") this.finish(task, status, performance.now() - (startedAt ?? start), { reasons });
      return status;
    } catch (cause) {
      this.fail(task, cause, performance.now() - start);
      return "failed";
    }
  }

  /** Files that were just written could not be trusted by their stat data. By now most can, which spares the next run. */
  async #closeCache(): Promise<void> {
    const { session } = this;
    const { cache } = session;
    if (!cache.isOpen) return;
    for (const task of cache.isWritable ? session.unsealed : []) {
      await this.#yieldIfDue();
      if (session.signal.aborted) break;
      await assess(session, task).then((assessment) => freshResult(session, task, assessment)).catch(() => {});
      cache.records.commitIfDue();
    }
    if (this.counts.ran + this.counts.restored + this.counts.failed > 0) await cache.keepUnderLimit();
    cache.close();
  }

  async run(): Promise<void> {
    const { session } = this;
    const { selected } = session.options;
    const failure = await setUp(session);
    if (failure) {
      this.fail(failure.task, failure.cause, 0);
      for (const task of selected) if (task !== failure.task) this.skip(task);
      return;
    }
    if (selected.some(({ node }) => node.command?.service)) {
      this.#keeper = new (await import("./service_keeper.ts")).ServiceKeeper(session, this);
    }
    await new Scheduler(session, this).run();
    await session.options.remote?.drain();
    await this.#closeCache();
    await this.#keeper?.windUp(this.failures.length > 0);
  }
}

/** Lets a flow that a function step starts know that it is inside this run. */
function exportRunIds(session: Session): Disposable {
  const previous = Deno.env.get(RUNS_VARIABLE);
  const hasFunctions = session.options.selected.some(({ node }) => !node.command);
  if (hasFunctions) Deno.env.set(RUNS_VARIABLE, [previous, session.runIds.at(-1)].filter(Boolean).join(" "));
  return {
    [Symbol.dispose]() {
      const rest = Deno.env.get(RUNS_VARIABLE)?.split(" ").filter((id) => id !== session.runIds.at(-1)).join(" ");
      if (hasFunctions && rest) Deno.env.set(RUNS_VARIABLE, rest);
      else if (hasFunctions) Deno.env.delete(RUNS_VARIABLE);
    },
  };
}

/** Brings the selected steps up to date. It throws only for faults that are found before any step starts. */
export async function runSelected(session: Session): Promise<RunReport> {
  await checkBeforeRun(session);
  using _ = exportRunIds(session);
  const { emit, jobs, options: { selected } } = session;
  emit({ type: "begin", tasks: selected, jobs, expectedMillis: (task) => expectedMillis(session, task) });
  const run = new Run(session);
  await run.run();
  const report = { counts: run.counts, failures: run.failures, interrupted: session.signal.aborted };
  emit({ type: "end", ...report, millis: performance.now() - session.startedAt });
  return report;
}

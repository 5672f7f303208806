// Brings the selected steps up to date, and keeps count.
import { freshResult, isPlainlyFresh } from "../decide/decision.ts";
import { type Forecast, forecastOf } from "../decide/forecast.ts";
import { assess } from "../decide/key.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Task } from "../graph/task.ts";
import type { Counts, Failure, Status } from "../runners/events.ts";
import { exportRunId } from "../store/lock.ts";
import { messageOf } from "../util/errors.ts";
import { nextTurn } from "../util/timers.ts";
import { expireSaved } from "../workspace/saved.ts";
import { agendaOf, expectedMillis } from "./agenda.ts";
import { type Outcome, perform } from "./perform.ts";
import { open, openFresh, prepare, setUpOrThrow } from "./laters.ts";
import { warnOfLeftoversRead } from "./leftovers.ts";
import { checkBeforeRun, checkInputs, failureOf, setUp } from "./preflight.ts";
import { Scheduler, type Verdict, type Worker } from "./scheduler.ts";
import { SecondTurns } from "./second_turns.ts";
import type { ServiceKeeper } from "./service_keeper.ts";
import type { Session } from "./session.ts";
import type { Slot } from "./slots.ts";
import { warnOfStaleImports } from "./stale_imports.ts";

export interface RunReport {
  readonly counts: Counts;
  /** In the order in which they happened. */
  readonly failures: readonly Failure[];
  readonly interrupted: boolean;
}

/** How long the checking of steps may keep pipes and signals waiting. */
const LONGEST_TURN_MS = 10;

class Run implements Worker {
  readonly counts: Counts = { ran: 0, fresh: 0, restored: 0, failed: 0, skipped: 0 };
  readonly failures: Failure[] = [];
  #keeper: ServiceKeeper | undefined;
  #turnStart = performance.now();
  readonly #scheduler: Scheduler;
  readonly #secondTurns: SecondTurns;
  /** Steps that have run, and have another turn to come. */
  readonly #ranBefore = new Map<Task, number>();
  readonly #vouched = new Set<Task>();
  /** How each step that has done work ended. */
  readonly #statuses = new Map<Task, Status>();
  /** Why some stand-ins could not be opened. Each fails in its turn. */
  readonly #unopened = new Map<Task, unknown>();

  constructor(readonly session: Session) {
    this.#scheduler = new Scheduler(agendaOf(session), this);
    this.#secondTurns = new SecondTurns(session, this.#scheduler);
    session.onLateFailure = (task, cause) => this.#failLate(task, cause);
  }

  finish(task: Task, status: Status, millis: number, extra?: { failure?: Failure; reasons?: readonly string[] }) {
    const { session } = this;
    if (status === "fresh" && this.#ranBefore.has(task)) [status, millis] = ["ran", this.#ranBefore.get(task)!];
    if (status !== "fresh") this.#statuses.set(task, status);
    this.counts[status]++;
    if (status !== "failed" && status !== "skipped" && session.options.memory && !task.node.command?.service) {
      session.options.memory.set(task.node, session.values.of(task.node), status !== "fresh");
    }
    if (status === "ran" || status === "restored") session.finishedAt.set(task.node, Date.now());
    if (status !== "fresh" && status !== "skipped") {
      session.options.follower?.onWork(session, task, status !== "failed");
    }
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
    if (task.node.isCached && session.cache.isOpen) session.recorder.retract(task);
  }

  settlesAtOnce(task: Task): boolean {
    const { session, session: { options: { memory } } } = this;
    if (session.options.follower?.mayGrowAfter(task)) return false;
    if (memory?.holds(task) && !session.force) session.values.set(task, memory.get(task.node));
    else if (session.isVouchedFor(task)) this.#vouched.add(task);
    else if (!isPlainlyFresh(session, task)) return false;
    this.finish(task, "fresh", 0);
    return true;
  }

  skip(task: Task): void {
    this.finish(task, "skipped", 0);
  }

  standsIn(task: Task): boolean {
    return isStandIn(task) && !this.#unopened.has(task);
  }

  async open(standIns: readonly Task[]): Promise<void> {
    const { session } = this;
    const growth = open(session, standIns);
    for (const [task, error] of growth.errors) this.#unopened.set(task, error);
    try {
      try {
        session.reselect();
      } finally {
        this.#scheduler.replan();
      }
      session.emit({ type: "grow", tasks: session.selected });
      await prepare(session, growth, (task) => this.#scheduler.hasSettled(task));
      await this.#keepServices();
    } catch (cause) {
      // Had this been found before the run, nothing would have started.
      session.isStopped = true;
      this.fail(standIns[0]!, cause, 0);
    }
  }

  async #keepServices(): Promise<void> {
    const { session } = this;
    if (!session.selected.some(({ node }) => node.command?.service)) return;
    this.#keeper ??= new (await import("./service_keeper.ts")).ServiceKeeper(session, this);
    this.#keeper.findUsers((task) => this.#scheduler.hasSettled(task));
  }

  async #yieldIfDue(): Promise<void> {
    if (performance.now() - this.#turnStart < LONGEST_TURN_MS) return;
    await nextTurn();
    this.#turnStart = performance.now();
  }

  #conclude(task: Task, { status, reasons, executed }: Outcome, millis: number): Verdict {
    if (status === "skipped") return "skipped";
    if (executed) this.#secondTurns.noteRun(task);
    if (executed && this.#secondTurns.hasReadTooEarly(task, executed)) {
      this.#ranBefore.set(task, millis);
      return "again";
    }
    if (executed?.unrecorded) this.session.warn(task, `${executed.unrecorded}, so the step will run again`);
    const { follower } = this.session.options;
    if (follower?.mayGrowAfter(task)) {
      follower.grow(task);
      this.session.reselect();
      this.#scheduler.replan();
      checkInputs(this.session);
    }
    this.finish(task, status, millis, { reasons });
    return "done";
  }

  async perform(task: Task, slot: Slot): Promise<Verdict> {
    await this.#yieldIfDue();
    const start = performance.now();
    try {
      if (this.#unopened.has(task)) throw this.#unopened.get(task);
      if (task.node.command?.service) {
        await this.#keeper!.start(task);
        return "done";
      }
      const outcome = await perform(this.session, task, slot);
      return this.#conclude(task, outcome, performance.now() - (outcome.startedAt ?? start));
    } catch (cause) {
      // It may have failed for want of a file that another step has yet to make.
      const tried = this.session.failedTries.get(task);
      this.session.failedTries.delete(task);
      if (tried && this.session.mayStart && this.#secondTurns.hasReadTooEarly(task, tried, true)) return "again";
      this.fail(task, cause, performance.now() - start);
      return "failed";
    }
  }

  /** Files that were just written could not be trusted by their stat data. By now most can, which spares the next run. */
  async #closeCache(): Promise<void> {
    const { session } = this;
    const { cache } = session;
    if (!cache.isOpen) return;
    for (const task of cache.isWritable ? session.recorder.unsealed : []) {
      await this.#yieldIfDue();
      if (session.signal.aborted) break;
      const assessment = await assess(session, task).catch(() => undefined);
      if (assessment?.seal?.seal && await freshResult(session, task, assessment).catch(() => undefined)) {
        cache.states.summaries.update(session.ids.of(task), assessment.seal);
      }
      cache.records.commitIfDue();
    }
    if (this.#statuses.size > 0 && cache.isWritable && !cache.isNested && cache.records.commit()) {
      await this.#tidyCache();
    }
    session.options.beforeClosing?.(session);
    const isOutermost = cache.isWritable && !cache.isNested && !session.signal.aborted;
    const witness = isOutermost ? session.options.witness : undefined;
    cache.close(await witness?.conclude(session, this.#vouched, this.#statuses.size));
  }

  async #tidyCache(): Promise<void> {
    const { cache, emit } = this.session;
    try {
      for (const message of expireSaved(cache)) emit({ type: "log", level: "warn", message });
      if (cache.mayBeTooLarge) (await import("../store/upkeep.ts")).shrinkToFit(cache);
    } catch (error) {
      cache.warn(`.flowcache could not be cleaned up (${messageOf(error)})`);
    }
  }

  async run(): Promise<void> {
    const { session } = this;
    const { selected } = session;
    const failure = await setUp(session);
    if (failure) {
      this.fail(failure.task, failure.cause, 0);
      for (const task of selected) if (task !== failure.task) this.skip(task);
      return;
    }
    await this.#keepServices();
    await this.#scheduler.run();
    const undone = session.mayStart && this.failures.length === 0 ? this.#secondTurns.findUndone() : undefined;
    for (const task of undone ?? []) this.counts[this.#statuses.get(task) ?? "fresh"]--;
    if (undone?.size) await this.#scheduler.run(undone);
    warnOfStaleImports(session);
    if (session.mayStart && this.failures.length === 0) warnOfLeftoversRead(session, session.selected);
    await session.options.remote?.drain();
    await this.#closeCache();
    await this.#keeper?.windUp(this.failures.length > 0);
  }
}

/** A selection may be meant for steps of a `later()`, which it does not reach through their stand-in. */
async function openForSelection(session: Session): Promise<void> {
  const { plan } = session;
  if (!plan.laters?.length || session.selected.length === plan.tasks.length) return;
  await openFresh(session);
}

/** It throws only for faults that are found before any step starts. */
export async function runSelected(session: Session): Promise<RunReport> {
  await openForSelection(session);
  await checkBeforeRun(session);
  const { emit, jobs, selected } = session;
  // A flow that a function step starts must know that it is inside this run.
  using _ = selected.some(({ node }) => !node.command) ? exportRunId(session.runIds.at(-1)!) : undefined;
  emit({ type: "begin", tasks: selected, jobs, expectedMillis: (task) => expectedMillis(session, task) });
  const run = new Run(session);
  await run.run();
  const report = { counts: run.counts, failures: run.failures, interrupted: session.signal.aborted };
  emit({ type: "end", ...report, millis: performance.now() - session.startedAt });
  return report;
}

/** Says what a run would do, and changes nothing. It calls `setup` and `exists`, but no step's `execute`. */
export async function forecast(session: Session): Promise<Forecast[]> {
  await checkBeforeRun(session);
  await setUpOrThrow(session);
  return await forecastOf(session, session.selected);
}

// Finds the steps whose turn came too early, so that the same run can give them another.
import { DISCOVERED } from "../decide/facts.ts";
import { linkedProducersOf, makersOf } from "../decide/learned_edges.ts";
import { addLearnedEdges } from "../graph/plan.ts";
import { closure, declaredBefore, predecessorsOf, type Task } from "../graph/task.ts";
import { NONE, remember } from "../util/collections.ts";
import { cite } from "../util/places.ts";
import type { Executed } from "./execute.ts";
import type { Scheduler } from "./scheduler.ts";
import type { Session } from "./session.ts";

function* headersIn(findings: Executed["findings"]): Generator<string> {
  for (const { kind, name } of findings.all) if (kind === "depfile") yield name;
}

export class SecondTurns {
  readonly #waitedFor = new Map<Task, Set<Task>>();
  /** Steps that have run and declare no outputs, so that they may have removed anything. */
  readonly #undeclared: Task[] = [];

  constructor(readonly session: Session, readonly scheduler: Scheduler) {}

  /** Whether a step has read the output of one that was not done yet. If so, it now waits for that step. */
  hasReadTooEarly(task: Task, { findings, startedAt }: Executed, hasFailed = false): boolean {
    const { session, scheduler } = this;
    if (session.options.follower?.addMakersOf(headersIn(findings))) {
      session.reselect();
      scheduler.replan();
    }
    const late = new Set<Task>();
    let before: ReadonlySet<unknown> | undefined;
    let linked: readonly Task[] | undefined;
    for (const { kind, name, isGlimpse, isLoaded } of findings.all) {
      for (const producer of isLoaded ? NONE : makersOf(session, task, kind, name)) {
        const path = DISCOVERED[kind].pathOf(session.disk.root, name)!;
        if (task.needs.includes(producer) || (before ??= declaredBefore(task)).has(producer)) continue;
        const isLink = task.learned.includes(producer) &&
          (session.disk.resolve(path) !== path || (linked ??= linkedProducersOf(session, task)).includes(producer));
        // Tools look at much that they do not need, and no line could declare a look at a later step's output.
        const isNeeded = hasFailed || (kind !== "listing" && !isGlimpse);
        if (!isLink && isNeeded && (!isGlimpse || !declaredBefore(producer).has(task))) {
          session.warn(
            task,
            `it reads ${path}, an output of ${producer.name}, with no edge to that step${cite(task.node)}\n` +
              (task.node.edge ? "Have the generator list it as an input." : `Add .inputs(${JSON.stringify(path)}).`),
          );
        }
        const wasDone = session.isSelected(producer) && scheduler.hasSettled(producer) &&
          (session.finishedAt.get(producer.node) ?? 0) <= startedAt;
        if (!wasDone && !this.#waitedFor.get(task)?.has(producer)) late.add(producer);
      }
    }
    if (late.size === 0) return false;
    for (const producer of late) remember(this.#waitedFor, task, () => new Set()).add(producer);
    // A step without a record would do its work twice.
    if (!task.node.isCached) return false;
    addLearnedEdges(session.plan, (other) => other === task ? [...late] : NONE);
    session.reselect();
    scheduler.replan();
    return [...late].some((producer) => session.isSelected(producer) && task.guesses.includes(producer));
  }

  noteRun(task: Task): void {
    if (task.node.outputs.length === 0) this.#undeclared.push(task);
  }

  /**
   * The steps whose outputs are gone at the end of the run, where only a step that comes earlier in the order can have
   * removed them, by running beside them. What a later step removes was meant to go.
   */
  findUndone(): Set<Task> {
    const { selected, jobs, disk, cache, ids } = this.session;
    if (this.#undeclared.length === 0 || jobs === 1) return new Set();
    const first = this.#undeclared.reduce((least, { index }) => Math.min(least, index), Infinity);
    const lacksFiles = (task: Task) => {
      const { outputs } = task.node;
      const areFiles = outputs.every(({ path, isGlob }) => !isGlob && disk.stat(path)?.kind === "file");
      return !areFiles && cache.states.successOf(ids.of(task))?.result.outputs.some(({ path }) => !disk.stat(path));
    };
    const undone = selected.filter((task) => task.index > first && lacksFiles(task));
    const awaited = undone.length > 0 ? closure(this.#undeclared, predecessorsOf) : new Set();
    return new Set(undone.filter((task) => !awaited.has(task)));
  }
}

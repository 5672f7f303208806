import { closure, successorsOf, type Task } from "../graph/task.ts";
import type { Work } from "../project/targets.ts";

/** Of a watched selection, the steps for a run after some changes. */
export class Narrower {
  /** Steps that always run and that no other takes from. Only a change upstream is a reason to run one again. */
  readonly #phony: ReadonlySet<Task>;

  constructor(readonly work: Work) {
    const needed = new Set(work.selected.flatMap(({ needs, guesses }) => [...needs, ...guesses]));
    this.#phony = new Set(work.selected.filter((task) => {
      const { isCached, behavior, command } = task.node;
      return !isCached && !behavior.exists && !command?.service && !needed.has(task);
    }));
  }

  /** Every cached step stays in, so a change that gave no event, such as a deleted output, is still put right. */
  narrow(affected: ReadonlySet<Task>): Work {
    if (this.#phony.size === 0) return this.work;
    const downstream = closure(affected, successorsOf(this.work.plan.vertices));
    return {
      ...this.work,
      reselect: undefined,
      selected: this.work.selected.filter((task) => !this.#phony.has(task) || downstream.has(task)),
    };
  }
}

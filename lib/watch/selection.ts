// Of a watched selection, the steps for a run after some changes.
import { closure, successorsOf, type Task } from "../graph/task.ts";
import type { Work } from "../project/targets.ts";

function alwaysRuns({ node }: Task): boolean {
  return !node.isCached && !node.behavior.exists && !node.command?.service;
}

/**
 * Leaves out the steps that always run, that no other takes from, and that come after nothing `affected`. Every cached
 * step stays in, so a change that started no run, such as a deleted output, is still put right.
 */
export function narrow(work: Work, affected: ReadonlySet<string>): Work {
  // A later() may declare steps that have never run.
  if (work.plan.laters?.length) return work;
  const narrowed = (selected: readonly Task[]) => {
    if (!selected.some(alwaysRuns)) return selected;
    const needed = new Set(selected.flatMap(({ needs, guesses }) => [...needs, ...guesses]));
    const downstream = closure(selected.filter(({ name }) => affected.has(name)), successorsOf(work.plan.vertices));
    return selected.filter((task) => !alwaysRuns(task) || needed.has(task) || downstream.has(task));
  };
  return { ...work, selected: narrowed(work.selected), reselect: work.reselect && (() => narrowed(work.reselect!())) };
}

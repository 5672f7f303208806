// A plan grows when a later() is opened: it is made again, and the steps that it had keep their tasks.
import { NONE } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { addLearnedEdges, type Plan } from "./plan.ts";
import { laterOf } from "./scope.ts";
import { closure, isTask, successorsOf, type Task, type Vertex } from "./task.ts";

export function isStandIn({ node }: Task): boolean {
  return laterOf(node) !== undefined;
}

/** All that waits for a `later()` that is not open yet, and so may take files of steps that are not known. */
export function behindStandIns(plan: Plan, standIns = plan.tasks.filter(isStandIn)): ReadonlySet<Vertex> {
  return closure(standIns, standIns.length > 0 ? successorsOf(plan.vertices) : () => NONE);
}

/** A step that did not wait may have run already. */
function checkOrder(plan: Plan, grown: Plan, waiting: ReadonlySet<Vertex>): void {
  for (const { node, needs } of grown.tasks) {
    const old = plan.taskOf(node);
    const late = old && !waiting.has(old) && needs.find((need) => !plan.taskOf(need.node));
    if (!late) continue;
    throw new FlowError(
      `${node.name} needs ${late.name}, which is declared by a later() that it does not wait for${
        cite(node, late.node)
      }\n` +
        "Give it the later() in .inputs(…) or .after(…), or exclude those files from its inputs.",
    );
  }
}

/** Takes up what has been opened or closed. Only the steps in `waiting` may come after new ones. If it throws, the plan is as it was. */
export function growPlan(plan: Plan, waiting: ReadonlySet<Vertex>): void {
  const grown = plan.again!();
  checkOrder(plan, grown, waiting);
  const olds = new Map<Vertex, Task>();
  for (const task of grown.tasks) {
    const old = plan.taskOf(task.node);
    if (old) olds.set(task, old);
  }
  const kept = <V extends Vertex>(vertex: V) => (olds.get(vertex) ?? vertex) as V;
  const allKept = <V extends Vertex>(vertices: readonly V[]) => vertices === NONE ? vertices : vertices.map(kept);
  const learned = new Map(plan.tasks.map((task) => [task, task.learned.filter(({ node }) => grown.taskOf(node))]));
  for (const vertex of grown.vertices) {
    const { index, needs, after, guesses } = vertex;
    const edges = { needs: allKept(needs), after: allKept(after), guesses: allKept(guesses), learned: NONE };
    Object.assign(kept(vertex), { index, ...edges });
    if (!isTask(vertex)) continue;
    const { sources, rivals, valueIsUsed } = vertex;
    Object.assign(kept(vertex), {
      sources,
      rivals: allKept(rivals),
      valueIsUsed: valueIsUsed || kept(vertex).valueIsUsed,
    });
  }
  const { taskOf } = grown;
  const tasks = new Map(grown.tasks.map((task) => [task, kept(task)]));
  Object.assign(plan, grown, { vertices: allKept(grown.vertices), tasks: allKept(grown.tasks) });
  plan.taskOf = (node) => tasks.get(taskOf(node)!);
  addLearnedEdges(plan, (task) => learned.get(task) ?? NONE);
}

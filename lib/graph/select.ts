import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import { isStandIn } from "./growth.ts";
import { lookUp, nodesIn, pathsIn } from "./lookup.ts";
import type { Node } from "./node.ts";
import type { Plan } from "./plan.ts";
import { type Scope, walk } from "./scope.ts";
import { closure, isTask, predecessorsOf, successorsOf, type Task, type Vertex } from "./task.ts";

export type Selectors = Partial<Record<"one" | "from" | "tag" | "exclude", readonly string[]>>;

export interface SelectionRequest {
  /** Whole graphs. Names are relative to them, and `one`, `from` and `tag` choose among their steps. */
  readonly graphs: readonly Scope[];
  /** Graphs that names are relative to, but that bring no steps. */
  readonly contexts?: readonly Scope[];
  /** Steps that were named as targets. */
  readonly steps?: readonly Node[];
  /** Those steps stand for themselves, without what they depend on. */
  readonly stepsAlone?: boolean;
  readonly selectors?: Selectors;
}

function tasksOf(plan: Plan, nodes: readonly Node[]): Task[] {
  return nodes.flatMap((node) => plan.taskOf(node) ?? []);
}

/** The steps that a name stands for: one step, or all under a namespace. */
export function findTasks(plan: Plan, scopes: readonly Scope[], name: string): Task[] {
  const exact = plan.tasks.filter((task) => task.name === name);
  if (exact.length > 0) return exact;
  const namespaces = [...plan.namespaces].filter(([, namespace]) => namespace === name);
  const found = scopes.flatMap((scope) => {
    const namespace = plan.namespaces.get(scope);
    const isFull = namespace && name.startsWith(`${namespace}:`);
    return lookUp(scope, name) ?? (isFull && lookUp(scope, name.slice(namespace.length + 1)) || []);
  });
  const under = plan.tasks.filter((task) => task.name.startsWith(`${name}:`));
  const inNamespaces: Node[] = [];
  for (const [scope] of namespaces) walk(scope, (member) => member.kind === "node" && inNamespaces.push(member));
  // A graph that another one merely calls keeps its own namespace, and is not under the caller's.
  const own = under.length > 0 ? under : tasksOf(plan, [...nodesIn(found), ...inNamespaces]);
  return [...new Set(own)];
}

export function namesIn(plan: Plan, scopes: readonly Scope[]): string[] {
  return [...scopes.flatMap((scope) => pathsIn(scope)), ...plan.tasks.map((task) => task.name)];
}

export function tagsOf({ node }: Task): string[] {
  return [...node.policy.tags ?? [], ...node.scope.group?.tags ?? []];
}

/** The chosen steps, in the plan's order. */
export function select(plan: Plan, request: SelectionRequest): readonly Task[] {
  const { one = [], from = [], tag = [], exclude = [] } = request.selectors ?? {};
  const { graphs, steps = [] } = request;
  const scopes = [...graphs, ...request.contexts ?? []];
  const isNarrowed = one.length + from.length + tag.length > 0;
  if (!isNarrowed && exclude.length + steps.length === 0 && scopes.length === graphs.length) return plan.tasks;

  // A name or a tag that is not known yet may belong to a step that one of these will declare.
  const standIns = plan.laters?.length ? plan.tasks.filter(isStandIn) : [];
  const named = (name: string, otherwise = standIns) => {
    const tasks = findTasks(plan, scopes, name);
    if (tasks.length > 0) return tasks;
    if (standIns.length > 0) return otherwise;
    throw new FlowError(
      `no step is named ${name}${didYouMean(name, namesIn(plan, scopes), "`flow order` lists them.")}`,
    );
  };
  const tagged = (name: string) => {
    const tasks = plan.tasks.filter((task) => isStandIn(task) || tagsOf(task).includes(name));
    if (tasks.length > 0) return tasks;
    const known = [...new Set(plan.tasks.flatMap(tagsOf))];
    const listing = known.length > 0 ? `The tags are: ${known.join(", ")}.` : "No step here has a tag.";
    throw new FlowError(`no step has the tag ${name}${didYouMean(name, known, listing)}`);
  };

  const whole: Node[] = request.stepsAlone ? [] : [...steps];
  if (!isNarrowed) {
    for (const graph of graphs) {
      walk(graph, (member) => member.kind === "node" && whole.push(member));
    }
  }
  const chosen = new Set<Vertex>([
    ...tasksOf(plan, steps),
    ...closure([...tasksOf(plan, whole), ...tag.flatMap(tagged)], predecessorsOf),
    ...(from.length > 0 ? closure(from.flatMap((name) => named(name)), successorsOf(plan.vertices)) : []),
    ...one.flatMap((name) => named(name)),
  ]);
  for (const task of exclude.flatMap((name) => named(name, []))) chosen.delete(task);
  // What a later() stands for is known only once it is open.
  for (const { needs } of standIns.length > 0 ? chosen : []) {
    for (const task of needs) if (isStandIn(task)) chosen.add(task);
  }
  return plan.vertices.filter((vertex) => chosen.has(vertex)).filter(isTask);
}

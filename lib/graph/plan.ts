// From goals to a plan: gathers the steps, wires them and checks them.
import { append, NONE } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { forEachTaken, Wiring } from "./edges.ts";
import type { Link } from "./links.ts";
import { allNodesOf, forEachNode } from "./lookup.ts";
import { declareReturnedMarks } from "./marks.ts";
import { assignFullNames } from "./names.ts";
import type { Node } from "./node.ts";
import { order } from "./order.ts";
import { type FolderProbe, Producers } from "./producers.ts";
import { type Later, type Scope, walk } from "./scope.ts";
import { closure, isTask, predecessorsOf, Task, type Vertex } from "./task.ts";
import { findTwins, mergeInto } from "./twins.ts";
import { type Site, validate } from "./validate.ts";

/** Some steps and all that they depend on, checked and in order. */
export interface Plan {
  /** Tasks and gates. */
  vertices: readonly Vertex[];
  tasks: readonly Task[];
  /** All steps of the graphs involved, in the plan or not. */
  readonly declared: readonly Node[];
  readonly producers: Producers;
  readonly namespaces: ReadonlyMap<Scope, string>;
  /** Two identical commands have the same task. */
  taskOf(node: Node): Task | undefined;
  /** The `later()`s in the graphs involved, open or not. */
  readonly laters?: readonly Later[];
  /** A new plan for the same goals. */
  again?(): Plan;
}

export interface PlanRequest extends Site {
  /** Steps and whole graphs. */
  readonly goals: readonly Link[];
  /** More steps, which join the plan only if they produce an input or write a resource that it reads. */
  readonly candidates: readonly Node[];
  readonly probe: FolderProbe;
  /** Is shown each plan that is made. */
  inspect?(plan: Plan): void;
}

function suppliersAmong({ candidates, probe }: PlanRequest): (node: Node) => readonly Node[] {
  if (candidates.length === 0) return () => NONE;
  const producers = new Producers(candidates, probe);
  const writers = candidates.filter((node) => node.policy.writes);
  return ({ inputs, policy }) => [
    ...inputs.flatMap(({ path, isGlob }) => isGlob ? producers.matching(path) : producers.touching(path))
      .map((product) => product.node),
    ...writers.filter((writer) => writer.policy.writes!.some((resource) => policy.reads?.includes(resource))),
  ];
}

/** `start`, and all that was declared in any graph that it refers to. */
function gather(start: readonly (Node | Scope)[], suppliersOf: (node: Node) => readonly Node[]) {
  const scopes = new Set<Scope>();
  const loose = new Set<Node>();
  const nodes: Node[] = [];
  const add = (member: Node | Scope) => {
    let scope = member.kind === "node" ? member.scope : member;
    if (scopes.has(scope)) return;
    if (scope.caller) {
      // Only the outermost graph knows all that orders this one.
      while (scope.caller!.caller && member.kind === "node") scope = scope.caller!;
      walk(scope, (found) => found.kind === "node" && nodes.push(found), scopes);
    } else if (member.kind === "node" && !loose.has(member)) {
      loose.add(member);
      nodes.push(member);
    }
  };
  start.forEach(add);
  const addTaken = (link: Link) => forEachNode(link, add);
  const addAwaited = (link: Link) => allNodesOf(link).forEach(add);
  const followed = new Set<Scope>();
  for (let at = 0; at < nodes.length || followed.size < scopes.size;) {
    for (; at < nodes.length; at++) {
      forEachTaken(nodes[at]!, addTaken);
      nodes[at]!.after.forEach(addAwaited);
      suppliersOf(nodes[at]!).forEach(add);
    }
    for (const scope of scopes.difference(followed)) {
      followed.add(scope);
      scope.after.forEach(addAwaited);
      scope.later?.sources.forEach(addAwaited);
    }
  }
  if (nodes.length > LIMITS.steps) throw new FlowError(`a graph can hold at most ${LIMITS.steps} steps`);
  return { nodes: nodes.sort((a, b) => a.id - b.id), scopes: [...scopes] };
}

function sortInto(plan: Pick<Plan, "vertices" | "tasks">, vertices: Vertex[]): void {
  plan.vertices = order(vertices);
  plan.tasks = plan.vertices.filter(isTask);
}

export function makePlan(request: PlanRequest): Plan {
  const wanted = request.goals.flatMap(allNodesOf);
  const graphs = request.goals.filter((goal) => goal.kind === "scope");
  const results: Node[] = [];
  for (const graph of graphs) forEachNode(graph, (node, use) => use !== "order" && results.push(node));
  const { nodes, scopes } = gather([...graphs, ...wanted, ...results], suppliersAmong(request));
  nodes.forEach(declareReturnedMarks);
  const namespaces = assignFullNames(nodes);

  let producers = new Producers(nodes, request.probe);
  const twins = findTwins(producers.hasRepeats ? nodes : NONE);
  const distinct = twins.size === 0 ? nodes : nodes.filter((node) => !twins.has(node));
  const tasks = new Map<Node, Task>();
  for (const node of distinct) tasks.set(node, new Task(node, node.name));
  for (const [twin, original] of twins) {
    mergeInto(original, twin);
    tasks.set(twin, tasks.get(original)!);
  }
  const taskOf = (node: Node) => tasks.get(node)!;

  if (twins.size > 0) producers = new Producers(distinct, request.probe);
  const wiring = new Wiring(distinct, producers, taskOf);
  for (const node of nodes) wiring.connect(node);
  for (const scope of scopes) wiring.connectScope(scope);

  const laters = scopes.flatMap(({ later }) => later ?? []);
  // Steps that are still to be declared may take it, and by then it would be too late to keep.
  if (laters.length > 0) { for (const node of nodes) if (node.command?.hasTextTaken) taskOf(node).valueIsUsed = true; }

  let vertices = [...distinct.map(taskOf), ...wiring.gates];
  if (wanted.length !== nodes.length || request.goals.length > 1) {
    const reached = closure([...wanted, ...results].map(taskOf), predecessorsOf);
    vertices = vertices.filter((vertex) => reached.has(vertex));
    for (const [node, task] of tasks) if (!reached.has(task)) tasks.delete(node);
  }
  const plan: Plan = {
    vertices,
    tasks: [],
    declared: distinct,
    producers,
    namespaces,
    taskOf: (node) => tasks.get(node),
    laters,
    again: () => makePlan(request),
  };
  validate(vertices.filter(isTask), request, producers, (node) => tasks.has(node));
  sortInto(plan, vertices);
  request.inspect?.(plan);
  return plan;
}

/** Makes steps wait for producers that the buildfile does not name, such as those of generated headers. */
export function addLearnedEdges(plan: Plan, producersFor: (task: Task) => readonly Task[]): boolean {
  let added = false;
  for (const task of plan.tasks) {
    for (const producer of producersFor(task)) {
      if (task.needs.includes(producer) || task.guesses.includes(producer)) continue;
      task.guesses = append(task.guesses, producer);
      task.learned = append(task.learned, producer);
      added = true;
    }
  }
  if (added) sortInto(plan, [...plan.vertices]);
  return added;
}

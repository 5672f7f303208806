import { append, NONE, pushTo } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { forEachLink, type Link } from "./links.ts";
import { allNodesOf, forEachNode } from "./lookup.ts";
import { atomsOf, Mark, type Node } from "./node.ts";
import { isExcluded, type Producers } from "./producers.ts";
import { type Later, nodesOf, type Scope } from "./scope.ts";
import { Task, Vertex } from "./task.ts";

/** Visits the sources that a step takes. For those that it takes `asFiles`, a command stands for its outputs. */
export function forEachTaken(node: Node, visit: (link: Link, asFiles: boolean) => void): void {
  if (node.args.length > 0) forEachLink(node.args, (link) => visit(link, false));
  for (const link of node.inputLinks) visit(link, true);
  for (const value of node.command?.values ?? NONE) {
    if (typeof value === "string" || value instanceof Mark) continue;
    for (const atom of atomsOf(value)) if (typeof atom !== "string" && !(atom instanceof Mark)) visit(atom, true);
  }
}

/** Draws the edges of a plan. */
export class Wiring {
  readonly gates: Vertex[] = [];
  readonly #taskOf: (node: Node) => Task;
  readonly #producers: Producers;
  readonly #writers = new Map<string, Node[]>();

  constructor(nodes: readonly Node[], producers: Producers, taskOf: (node: Node) => Task) {
    this.#taskOf = taskOf;
    this.#producers = producers;
    for (const node of nodes) for (const resource of node.policy.writes ?? NONE) pushTo(this.#writers, resource, node);
  }

  connect(node: Node): void {
    const task = this.#taskOf(node);
    if (task.node === node) {
      this.#connectValues(task);
      this.#connectFiles(task);
      this.#connectResources(task);
      this.#connectOverlaps(task);
    }
    for (const link of node.after) {
      for (const before of allNodesOf(link)) {
        // A step may come after the graph that it is in; after itself alone, it is a loop.
        if (before !== node || link.kind === "node") task.after = append(task.after, this.#taskOf(before));
      }
    }
  }

  #connectValues(task: Task): void {
    forEachTaken(task.node, (link, asFiles) =>
      forEachNode(link, (node, use) => {
        const source = this.#taskOf(node);
        task.needs = append(task.needs, source);
        if (use === "text" || (use === "node" && !(asFiles && node.command))) source.valueIsUsed = true;
        const isUsedService = node.command?.service && task.node.inputLinks.includes(link);
        if (asFiles && use === "node" && node.command && node.outputs.length === 0 && !isUsedService) {
          throw new FlowError(
            `${node.name} declares no outputs, so it stands for no files${cite(task.node, node)}\n` +
              "Declare its output(), use its .text(), or only order the steps with .after().",
          );
        }
      }));
  }

  #connectFiles(task: Task): void {
    const { node } = task;
    const add = (product: { node: Node; spec: { path: string } }, certain: boolean, canExclude: boolean) => {
      if (product.node === node || (canExclude && isExcluded(product.spec.path, node.inputExcludes))) return;
      if (certain) task.needs = append(task.needs, this.#taskOf(product.node));
      else task.guesses = append(task.guesses, this.#taskOf(product.node));
    };
    for (const { path, isGlob } of node.inputs) {
      if (isGlob) {
        for (const match of this.#producers.matching(path)) add(match, match.certain, true);
        continue;
      }
      const products = this.#producers.touching(path);
      if (products.length === 0) task.sources = append(task.sources, path);
      for (const product of products) add(product, true, product.spec.path.length > path.length);
      for (const product of this.#producers.entering(path)) add(product, false, true);
    }
    // A script that another step writes, run by its path.
    const program = node.command?.template.programs[0];
    if (
      program?.length === 1 && typeof program[0] === "string" && node.command!.cwd === "." && program[0].includes("/")
    ) {
      for (const product of this.#producers.holding(program[0].replace(/^\.\//, ""))) add(product, false, false);
    }
  }

  /** Steps whose output globs may match one file take turns, or neither could tell which files are its own. */
  #connectOverlaps(task: Task): void {
    const { node } = task;
    for (const { path, isGlob } of node.outputs) {
      for (const rival of isGlob ? this.#producers.matching(path) : NONE) {
        if (rival.node === node || isExcluded(rival.spec.path, node.outputExcludes)) continue;
        const other = this.#taskOf(rival.node);
        [task.rivals, other.rivals] = [append(task.rivals, other), append(other.rivals, task)];
      }
    }
  }

  #connectResources(task: Task): void {
    const { node } = task;
    for (const resource of node.policy.reads ?? NONE) {
      for (const writer of this.#writers.get(resource) ?? NONE) {
        // Steps that both read and write a resource take turns, in the order of declaration.
        const takesTurns = node.policy.writes?.includes(resource) && writer.policy.reads?.includes(resource);
        if (writer === node) continue;
        if (!takesTurns && writer.policy.addsTo !== resource) task.needs = append(task.needs, this.#taskOf(writer));
        else if (!takesTurns || writer.id < node.id) task.guesses = append(task.guesses, this.#taskOf(writer));
      }
    }
  }

  #wait(waiting: readonly Task[], awaited: readonly Task[]): void {
    if (waiting.length === 0 || awaited.length === 0) return;
    let gate: Vertex = awaited[0]!;
    if (awaited.length > 1) {
      gate = new Vertex();
      gate.after = awaited;
      this.gates.push(gate);
    }
    for (const task of waiting) task.after = append(task.after, gate);
  }

  #connectLater(scope: Scope, { isOpen, standIn, sources }: Later): void {
    const before = [...new Set(sources.flatMap(allNodesOf).map(this.#taskOf))];
    if (!isOpen) this.#taskOf(standIn).needs = [...new Set([...this.#taskOf(standIn).needs, ...before])];
    // A graph that it only shares with others may well come before its sources.
    else this.#wait(nodesOf(scope).map(this.#taskOf).filter(({ node }) => node.scope.isIn(scope)), before);
  }

  /** The edges that order whole graphs. */
  connectScope(scope: Scope): void {
    const tasksOf = (nodes: Node[]) => new Set(nodes.map(this.#taskOf));
    if (scope.after.length > 0) {
      const own = tasksOf(nodesOf(scope));
      const others = tasksOf(scope.after.flatMap(allNodesOf));
      this.#wait([...own.difference(others)], [...others.difference(own)]);
    }
    if (scope.later) this.#connectLater(scope, scope.later);
    if (!scope.recipe?.serial) return;
    const earlier = new Set<Task>();
    let previous: Task[] = [];
    for (const member of scope.members) {
      const added = [...tasksOf(nodesOf(member))].filter((task) => !earlier.has(task));
      this.#wait(added, previous);
      for (const task of added) earlier.add(task);
      if (added.length > 0) previous = added;
    }
  }
}

// Makes the plan for some targets of a manifest. Only the edges that they need are declared.
import { resolve } from "@std/path";
import { order } from "../graph/order.ts";
import type { Plan } from "../graph/plan.ts";
import { Producers } from "../graph/producers.ts";
import { Scope } from "../graph/scope.ts";
import { isTask, Task, Vertex } from "../graph/task.ts";
import { append, NONE, remember } from "../util/collections.ts";
import type { Edges } from "./edges.ts";
import { type Edge, PHONY } from "./manifest.ts";
import { edgesFor } from "./needed.ts";
import type { Declarer } from "./nodes.ts";

export class Planner {
  /** Holds every step that has been declared. */
  readonly scope = new Scope();
  readonly #tasks = new Map<Edge, Task>();
  readonly #edgeOfTask = new Map<Task, Edge>();

  /** The dyndep files that the plan names, each with whether it has been loaded. */
  readonly #dyndeps = new Map<string, boolean>();
  /** The makers of dyndep files that are up to date. */
  readonly #done = new Set<Edge>();
  /** Outputs that no target needs by its edges, but that a depfile names. */
  readonly #headers: string[] = [];
  /** All that depfiles have named so far. */
  readonly #named = new Set<string>();
  /** It stays the same object as it grows. */
  readonly plan: Plan;

  constructor(readonly edges: Edges, readonly declarer: Declarer, readonly targets: readonly string[]) {
    this.plan = this.#makePlan();
  }

  edgeOf(task: Task): Edge {
    return this.#edgeOfTask.get(task)!;
  }

  #taskOf(edge: Edge): Task {
    return remember(this.#tasks, edge, () => {
      const node = this.declarer.declare(edge, this.scope);
      const task = new Task(node, node.name);
      this.#edgeOfTask.set(task, edge);
      return task;
    });
  }

  tasksFor(targets: readonly string[]): Task[] {
    return this.edges.behind(targets).flatMap((edge) => this.#tasks.get(edge) ?? []);
  }

  #connect(task: Task, edge: Edge, vertexOf: (path: string) => Vertex | undefined): void {
    const { edges, declarer } = this;
    const needs = new Set<Task>();
    task.sources = NONE;
    for (const path of edges.filesTakenBy(edge)) {
      const maker = edges.makerOf(path);
      if (!maker) task.sources = append(task.sources, declarer.spell(path));
      else if (maker.rule !== PHONY) needs.add(this.#taskOf(maker));
    }
    for (const path of edge.orderOnly) {
      if (!edges.makerOf(path)) task.sources = append(task.sources, declarer.spell(path));
    }
    const after = edges.awaitedBy(edge).map(vertexOf).filter((vertex) => vertex && !needs.has(vertex as Task));
    task.needs = needs.size > 0 ? [...needs] : NONE;
    task.after = after.length > 0 ? [...new Set(after as Vertex[])] : NONE;
  }

  #load(files: readonly string[]): void {
    for (const file of files) {
      this.#dyndeps.set(file, true);
      for (const edge of this.edges.loadDyndep(file)) {
        const task = this.#tasks.get(edge);
        if (task) this.declarer.setFiles(task.node, edge);
      }
    }
    Object.assign(this.plan, this.#makePlan());
  }

  /** Loads the dyndep files that no step is yet to make. `asTheyAre`, it loads all that are there. */
  loadDyndeps(asTheyAre: boolean): void {
    const isReady = (file: string) => {
      const maker = this.edges.makerOf(file);
      if (!maker || maker.rule === PHONY) return true;
      return this.#done.has(maker) || (asTheyAre && this.declarer.disk.statNow(file));
    };
    for (;;) {
      const ready = [...this.#dyndeps].filter(([file, isLoaded]) => !isLoaded && isReady(file)).map(([file]) => file);
      if (ready.length === 0) return;
      this.#load(ready);
    }
  }

  /** As under ninja, a file that a depfile names is brought up to date, even if no edge leads to it. */
  addMakersOf(headers: Iterable<string>): boolean {
    const { edges, declarer } = this;
    const known = this.#headers.length;
    for (const header of headers) {
      if (this.#named.has(header)) continue;
      this.#named.add(header);
      const output = [header, resolve(declarer.disk.root, header)].find((path) => edges.makerOf(path));
      const maker = output === undefined ? undefined : edges.makerOf(output);
      if (!maker || maker.rule === PHONY || declarer.generators.has(maker) || this.#tasks.has(maker)) continue;
      this.#headers.push(output!);
    }
    if (this.#headers.length === known) return false;
    Object.assign(this.plan, this.#makePlan());
    this.loadDyndeps(false);
    return true;
  }

  get hasDyndeps(): boolean {
    return this.#dyndeps.size > 0;
  }

  makesDyndep(task: Task): boolean {
    return this.hasDyndeps && this.edges.outputsOf(this.edgeOf(task)).some((path) => this.edges.isDyndep(path));
  }

  loadDyndepsOf(task: Task): void {
    const edge = this.edgeOf(task);
    this.#done.add(edge);
    for (const path of this.edges.outputsOf(edge)) if (this.#dyndeps.has(path)) this.#dyndeps.set(path, false);
    this.loadDyndeps(false);
  }

  #makePlan(): Plan {
    const { edges, targets } = this;
    const vertices: Vertex[] = [];
    const byEdge = new Map<Edge | undefined, Vertex | undefined>();
    const vertexOf = (path: string) => byEdge.get(edges.makerOf(path));
    for (const edge of edgesFor(edges, [...targets, ...this.#headers])) {
      if (edge.dyndep && !this.#dyndeps.has(edge.dyndep)) this.#dyndeps.set(edge.dyndep, false);
      let vertex: Vertex;
      if (edge.rule !== PHONY) this.#connect(vertex = this.#taskOf(edge), edge, vertexOf);
      else {
        const awaited = [...new Set(edges.awaitedBy(edge).flatMap((path) => vertexOf(path) ?? []))];
        if (awaited.length < 2) {
          byEdge.set(edge, awaited[0]);
          continue;
        }
        vertex = Object.assign(new Vertex(), { after: awaited });
      }
      byEdge.set(edge, vertex);
      vertices.push(vertex);
    }
    const sorted = order(vertices);
    const tasks = sorted.filter(isTask);
    const byNode = new Map(tasks.map((task) => [task.node, task]));
    const declared = Array.from(this.#tasks.values(), ({ node }) => node);
    const producers = new Producers(declared, () => false);
    return { vertices: sorted, tasks, declared, producers, namespaces: new Map(), taskOf: (node) => byNode.get(node) };
  }
}

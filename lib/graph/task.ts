// The vertices of a plan, and ways to walk them.
import { NONE } from "../util/collections.ts";
import type { Node } from "./node.ts";

/** A vertex of a plan. */
export class Vertex {
  /** Its place in the plan's order. */
  index = -1;
  /** It takes values, files or resources from these, so it cannot run if one fails. */
  needs: readonly Task[] = NONE;
  /** These only come first. */
  after: readonly Vertex[] = NONE;
  /** Likely needs, such as an output that may turn out to be a folder. They give way where they would close a loop. */
  guesses: readonly Task[] = NONE;
  /** The guesses that come from an earlier run or from links on disk, not from the buildfile. */
  learned: readonly Task[] = NONE;

  /** A vertex without a node is a gate: it lets many steps wait for many without an edge for each pair. */
  constructor(readonly node?: Node) {}
}

/** A step in a plan. */
export class Task extends Vertex {
  declare readonly node: Node;
  /** Another step uses its value, and not only its files. */
  valueIsUsed = false;
  /** Its plain inputs that no step of the plan produces. */
  sources: readonly string[] = NONE;

  /** Steps that must not be at work while it is, since their outputs may overlap. */
  rivals: readonly Task[] = NONE;

  constructor(node: Node, readonly name: string) {
    super(node);
  }
}

export function isTask(vertex: Vertex): vertex is Task {
  return vertex.node !== undefined;
}

export function predecessorsOf({ needs, after, guesses }: Vertex): readonly Vertex[] {
  return after === NONE && guesses === NONE ? needs : [...needs, ...after, ...guesses];
}

/** The steps that a step waits for directly, each once, in the plan's order. */
export function dependenciesOf(vertex: Vertex): Task[] {
  const reached = closure(predecessorsOf(vertex), (before) => isTask(before) ? NONE : predecessorsOf(before));
  return [...reached].filter(isTask).sort((a, b) => a.index - b.index);
}

/** Gives who waits for a vertex. All the answers lie in one array, since an array for each would outweigh the graph. */
export function successorsOf(vertices: readonly Vertex[]): (vertex: Vertex) => Vertex[] {
  const ends = new Int32Array(vertices.length + 1);
  for (const vertex of vertices) for (const { index } of predecessorsOf(vertex)) ends[index + 1]!++;
  for (let at = 1; at < ends.length; at++) ends[at]! += ends[at - 1]!;
  const all = new Array<Vertex>(ends.at(-1)!);
  for (const vertex of vertices) for (const { index } of predecessorsOf(vertex)) all[ends[index]!++] = vertex;
  return ({ index }) => all.slice(index === 0 ? 0 : ends[index - 1], ends[index]);
}

/** `start` and all that can be reached from it. */
export function closure(start: Iterable<Vertex>, next: (vertex: Vertex) => readonly Vertex[]): Set<Vertex> {
  const reached = new Set(start);
  for (const vertex of reached) for (const other of next(vertex)) reached.add(other);
  return reached;
}

/** The steps that come first in a fresh checkout too, where nothing has been learned yet. */
export function declaredBefore(task: Task): ReadonlySet<unknown> {
  return closure([task], ({ needs, after, guesses, learned }) => [
    ...needs,
    ...after,
    ...guesses.filter((other) => !learned.includes(other)),
  ]);
}

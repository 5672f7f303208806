// Puts a plan in order, or names its loop.
import { CycleError } from "../util/errors.ts";
import { Heap } from "../util/heap.ts";
import { cite } from "../util/places.ts";
import { isTask, predecessorsOf, successorsOf, type Vertex } from "./task.ts";

function rank(vertex: Vertex): number {
  return vertex.node?.id ?? -1;
}

function number(vertices: Vertex[]): Vertex[] {
  vertices.forEach((vertex, index) => vertex.index = index);
  return vertices;
}

/** Takes away each vertex that waits for none, again and again. What it cannot take lies in or behind a loop. */
function peel(
  vertices: Vertex[],
  blockers: (vertex: Vertex) => readonly Vertex[],
  blocked: (vertex: Vertex) => readonly Vertex[],
): Vertex[] {
  const waiting = vertices.map((vertex) => blockers(vertex).length);
  const ready = new Heap<Vertex>((a, b) => rank(a) < rank(b));
  for (const vertex of vertices) if (waiting[vertex.index] === 0) ready.push(vertex);
  const peeled = [];
  for (let vertex; (vertex = ready.pop());) {
    peeled.push(vertex);
    for (const next of blocked(vertex)) if (--waiting[next.index]! === 0) ready.push(next);
  }
  return peeled;
}

function cycleError(stuck: Set<Vertex>): CycleError {
  const trail = new Set<Vertex>();
  let vertex = [...stuck].find(isTask) as Vertex;
  for (; !trail.has(vertex); vertex = predecessorsOf(vertex).find((before) => stuck.has(before))!) trail.add(vertex);
  const path = [...trail];
  const loop = path.slice(path.indexOf(vertex)).filter(isTask);
  const places = cite(...loop.slice(0, 20).map((task) => task.node));
  return new CycleError([...loop, loop[0]!].map((task) => task.name), `${places}\nEach waits for the next.`);
}

/** Sorts vertices so that each follows all that it waits for, and the first declared of the ready ones goes first. */
export function order(vertices: Vertex[]): Vertex[] {
  number(vertices);
  const isSorted = vertices.every((vertex, at) =>
    isTask(vertex) && (at === 0 || rank(vertices[at - 1]!) < rank(vertex)) &&
    predecessorsOf(vertex).every((before) => before.index < at)
  );
  if (isSorted) return vertices;

  const successorsOfVertex = successorsOf(vertices);
  const sorted = peel(vertices, predecessorsOf, successorsOfVertex);
  if (sorted.length === vertices.length) return number(sorted);

  const outside = new Set([...sorted, ...peel(vertices, successorsOfVertex, predecessorsOf)]);
  const stuck = new Set(vertices.filter((vertex) => !outside.has(vertex)));
  // Guesses at later steps give way first: people mostly declare a step after those that it reads from.
  for (const keepsEarlier of [true, false]) {
    let dropped = false;
    for (const vertex of stuck) {
      const kept = vertex.guesses.filter((task) => !stuck.has(task) || (keepsEarlier && rank(task) < rank(vertex)));
      if (kept.length === vertex.guesses.length) continue;
      vertex.guesses = kept;
      dropped = true;
    }
    if (dropped) return order(vertices);
  }
  throw cycleError(stuck);
}

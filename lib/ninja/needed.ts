// Finds the edges that some targets need.
import { CycleError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import type { Edges } from "./edges.ts";
import type { Edge } from "./manifest.ts";

function loopError(loop: readonly Edge[]): CycleError {
  const places = cite(...loop.slice(0, 20).map(({ place, outputs }) => ({ site: place, name: outputs[0]! })));
  return new CycleError([...loop, loop[0]!].map(({ outputs }) => outputs[0]!), `${places}\nEach waits for the next.`);
}

/** The edges that some targets need, each after those that it waits for, and then those that validate them. */
export function edgesFor(edges: Edges, targets: readonly string[]): Set<Edge> {
  const [done, open, starts] = [new Set<Edge>(), new Set<Edge>(), [...targets]];
  // A chain can be longer than the call stack is deep.
  const stack: { edge: Edge; awaited: readonly string[]; next: number }[] = [];
  const enter = (path: string) => {
    const edge = edges.makerOf(path);
    if (!edge || done.has(edge)) return;
    if (open.has(edge)) throw loopError([...open].slice([...open].indexOf(edge)));
    open.add(edge);
    stack.push({ edge, awaited: edges.awaitedBy(edge), next: 0 });
    for (const validation of edge.validations) starts.push(validation);
  };
  for (const start of starts) {
    enter(start);
    for (let top; (top = stack.at(-1));) {
      if (top.next < top.awaited.length) enter(top.awaited[top.next++]!);
      else {
        stack.pop();
        open.delete(top.edge);
        done.add(top.edge);
      }
    }
  }
  return done;
}

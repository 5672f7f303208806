// The edges that the buildfile does not show: inputs that link to outputs, and outputs that a step was found to read.
import { expand } from "../disk/expand.ts";
import { addLearnedEdges } from "../graph/plan.ts";
import type { Task } from "../graph/task.ts";
import type { DiscoveredKind } from "../store/result.ts";
import { NONE } from "../util/collections.ts";
import { DISCOVERED } from "./facts.ts";
import { View } from "./reads/listing.ts";
import { discoveredNamesOf } from "./seal.ts";
import type { World } from "./world.ts";

/** The other steps that write a path, under that name or behind its links. */
export function producersOf({ plan, disk }: Pick<World, "plan" | "disk">, task: Task, path: string): readonly Task[] {
  const real = disk.resolve(path);
  const direct = plan.producers.holding(path);
  const products = real === path ? direct : [...direct, ...plan.producers.touching(real)];
  return products.length === 0 ? NONE : products.flatMap(({ node }) => node !== task.node && plan.taskOf(node) || []);
}

/** The other steps whose outputs a discovered fact rests on. */
export function makersOf(world: World, task: Task, kind: DiscoveredKind, name: string): readonly Task[] {
  // A step that cleans looks at outputs in order to remove them, and must not wait for them to be made.
  if (task.node.edge?.cleans) return NONE;
  if (kind === "listing") return new View(world, task).takenMakersOf(name).map((node) => world.plan.taskOf(node)!);
  const path = kind === "existing" ? undefined : DISCOVERED[kind].pathOf(world.disk.root, name);
  return path === undefined ? NONE : producersOf(world, task, path);
}

function linkedInputsOf({ disk }: World, { node }: Task): readonly string[] {
  let linked: string[] | undefined;
  for (const spec of node.inputs) {
    const isOpen = spec.isGlob || disk.follow(spec.path)?.kind === "folder";
    for (const path of isOpen ? expand(disk, spec, node.inputExcludes, "inputs") : [spec.path]) {
      if (disk.resolve(path) !== path) (linked ??= []).push(path);
    }
  }
  return linked ?? NONE;
}

/** The steps that write what a step's inputs link to. */
export function linkedProducersOf(world: World, task: Task): readonly Task[] {
  const linked = linkedInputsOf(world, task);
  return linked.length === 0 ? NONE : linked.flatMap((path) => producersOf(world, task, path));
}

/** The steps that write what a step's inputs link to, or what it read when it last ran. */
export function learnedProducersOf(world: World, task: Task): readonly Task[] {
  try {
    const discovered = discoveredNamesOf(world, task);
    const linked = linkedProducersOf(world, task);
    if (discovered.length === 0) return linked;
    return [...linked, ...discovered.flatMap(([kind, name]) => makersOf(world, task, kind, name))];
  } catch {
    return NONE; // The step meets the same fault in its turn, and reports it.
  }
}

/** What the depfiles of some steps named when they last ran. */
export function* headersOf(world: World, isWanted: (task: Task) => boolean): Generator<string> {
  for (const task of world.plan.tasks.filter(isWanted)) {
    for (const [kind, name] of discoveredNamesOf(world, task)) if (kind === "depfile") yield name;
  }
}

/** Gives whether the plan has gained an edge. */
export function learnEdges(world: World, isWanted: (task: Task) => boolean = () => true): boolean {
  if (!world.plan.tasks.some(({ node }) => node.outputs.length > 0)) return false;
  return addLearnedEdges(world.plan, (task) => isWanted(task) ? learnedProducersOf(world, task) : NONE);
}

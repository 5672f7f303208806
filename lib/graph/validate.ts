// Refuses a plan that could not run safely.
import { resolve } from "@std/path";
import { checkSlot } from "../shell/render.ts";
import { NONE } from "../util/collections.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { branchesOf, covers } from "../util/glob.ts";
import { isOutside, isWithin } from "../util/paths.ts";
import { cite } from "../util/places.ts";
import { forEachNode } from "./lookup.ts";
import { atomsOf, Mark, type Node, type PathSpec } from "./node.ts";
import { isExcluded, type Producers, takesIn } from "./producers.ts";
import type { Task } from "./task.ts";

/** Where a plan is made. */
export interface Site {
  readonly root: string;
  /** Canonical paths that no output may cover, such as the buildfile. */
  readonly precious: readonly string[];
}

function writes(node: Node, output: PathSpec, path: string): boolean {
  return takesIn(output, path) && !isExcluded(path, node.outputExcludes);
}

/** What an output would cover that must never be removed or overwritten. */
function victimOf(node: Node, output: PathSpec, { root, precious }: Site): string | undefined {
  const { path } = output;
  if (path === "." || path === "**") return "the project's root";
  if (isOutside(path)) {
    const full = resolve(root, path);
    if (full === "/" || (output.isGlob ? covers(full, root) : isWithin(root, full))) return "the project's root";
  }
  for (const kept of precious) {
    if (writes(node, output, kept) || (path[0] === "." && isWithin(path, kept))) return kept;
  }
  for (const input of node.inputs) {
    const isCovered = input.isGlob
      ? input.path === path || branchesOf(input.path).some(({ base }) => base !== "." && writes(node, output, base))
      : writes(node, output, input.path);
    if (isCovered) return `its own input ${input.path}`;
  }
}

function checkOutput(
  task: Task,
  output: PathSpec,
  site: Site,
  producers: Producers,
  isPlanned: (node: Node) => boolean,
) {
  const { node } = task;
  const victim = victimOf(node, output, site);
  if (victim) {
    throw new FlowError(
      `the output ${output.path} would cover ${victim}${cite(node)}\n` +
        "flow removes and restores outputs, so name only what the step creates.",
    );
  }
  const rivals = output.isGlob
    ? producers.matching(output.path).filter(({ spec, certain }) => certain || spec.path === output.path)
    : producers.holding(output.path);
  for (const rival of rivals) {
    if (rival.node === node || !isPlanned(rival.node) || isExcluded(rival.spec.path, node.outputExcludes)) continue;
    const both = [node, rival.node].sort((a, b) => a.id - b.id);
    const overlap = rival.spec.path === output.path ? "" : `, which ${rival.spec.path} overlaps`;
    throw new FlowError(`two steps write ${output.path}${overlap}${cite(...both)}\nGive each step its own output.`);
  }
}

/** Checks the values of a command that stand for other steps, as far as they are known before those run. */
function checkCommand({ node }: Task): void {
  const { template, values } = node.command!;
  values.forEach((value, slot) => {
    if (typeof value === "string" || value instanceof Mark) return;
    let isKnown = true;
    const words: string[] = [];
    for (const atom of atomsOf(value)) {
      if (typeof atom === "string" || atom instanceof Mark) isKnown = false;
      else if (atom.kind === "scope" && atom.result === undefined) {
        throw new FlowError(`a graph that returns nothing stands for no words${cite(node)}\nReturn a step from it.`);
      } else {
        isKnown &&= atom.kind === "node";
        forEachNode(atom, (source, use) => {
          if (use !== "node" || !source.command || source.outputs.some((spec) => spec.isGlob)) isKnown = false;
          else if (template.slots[slot]!.glued) words.push(...source.outputs.map((spec) => spec.path));
        });
      }
    }
    try {
      if (isKnown && template.slots[slot]!.glued) checkSlot(template, slot, words);
    } catch (error) {
      throw new FlowError(messageOf(error) + cite(node));
    }
  });
}

export function validate(tasks: readonly Task[], site: Site, producers: Producers, isPlanned: (node: Node) => boolean) {
  const pools = new Map<string, Node>();
  for (const task of tasks) {
    const { node } = task;
    for (const output of node.outputs) checkOutput(task, output, site, producers, isPlanned);
    for (const path of node.command?.depfiles ?? NONE) checkOutput(task, { path }, site, producers, isPlanned);
    if (node.command) checkCommand(task);
    const { pool } = node.policy;
    if (!pool) continue;
    const first = pools.get(pool.name) ?? node;
    pools.set(pool.name, first);
    if (first.policy.pool!.size !== pool.size) {
      throw new FlowError(`the pool ${pool.name} is given two sizes${cite(first, node)}\nGive it one size everywhere.`);
    }
  }
}

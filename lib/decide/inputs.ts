// The files that a step declares as inputs, as they are now.
import type { Disk } from "../disk/disk.ts";
import { expand } from "../disk/expand.ts";
import { foldersFor, outputSpecsOf } from "../workspace/outputs.ts";
import { forEachTaken } from "../graph/edges.ts";
import { LINK } from "../graph/links.ts";
import { forEachNode, graphsBehind } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import { isExcluded, takesIn } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { NONE } from "../util/collections.ts";
import { isWithin } from "../util/paths.ts";
import type { World } from "./world.ts";

export interface Inputs {
  readonly paths: readonly string[];
  /** Files that an input glob or folder matches, but that are left out because the step's outputs match them too. */
  readonly amongOutputs: readonly string[];
}

function isOwnOutput(node: Node, path: string): boolean {
  return outputSpecsOf(node).some((spec) => takesIn(spec, path)) && !isExcluded(path, node.outputExcludes);
}

/** In a workspace, node_modules links back to the step's own package, and so to its outputs and their folders. */
function leadsToOwn(disk: Disk, node: Node, path: string): boolean {
  const real = node.outputs.length > 0 ? disk.resolve(path) : path;
  if (real === path || disk.stat(path)?.kind === "link") return false;
  return isOwnOutput(node, real) || outputSpecsOf(node).flatMap(foldersFor).some((folder) => isWithin(folder, real));
}

/** A graph stands for its steps and its marked files, and text could be anything. */
function warnOfText(world: World, task: Task): void {
  const sources = task.node.inputLinks.map((link) => ({ [LINK]: link }));
  const text = graphsBehind(sources, true).flatMap(({ result }) => result).find((item) => typeof item === "string");
  if (text === undefined) return;
  world.warn(
    task,
    `a graph among its inputs returns text, which is not taken for a file: ${text}\nReturn input(path), or paths.map(input).`,
  );
}

/** The files of a step's inputs as they are now. `all` adds the outputs of steps whose values it takes. */
export function findInputs(world: World, task: Task, which: "declared" | "all"): Inputs {
  const { node } = task;
  const { disk } = world;
  const paths: string[] = [];
  let amongOutputs: string[] | undefined;
  let mayRepeat = false;
  for (const spec of node.inputs) {
    if (!spec.isGlob && disk.stat(spec.path)?.kind !== "folder" && disk.stat(spec.path)?.kind !== "link") {
      paths.push(spec.path);
      continue;
    }
    if (node.edge && disk.follow(spec.path)?.kind === "folder") continue;
    mayRepeat = node.inputs.length > 1;
    const found = expand(disk, spec, node.inputExcludes, "inputs");
    // A forecast looks before the steps have run that would make the files.
    const isToCome = !world.cache.isWritable && task.needs.length + task.guesses.length > 0;
    if (found.length === 0 && spec.isGlob && !isToCome) world.warn(task, `the input ${spec.path} matches no file`);
    const ownFolders = outputSpecsOf(node).flatMap(foldersFor);
    for (const path of found) {
      if (isOwnOutput(node, path)) (amongOutputs ??= []).push(path);
      else if (!ownFolders.some((folder) => isWithin(folder, path)) && !leadsToOwn(disk, node, path)) paths.push(path);
    }
  }
  if (node.inputLinks.length > 0) warnOfText(world, task);
  if (task.needs.length > 0) {
    forEachTaken(node, (link, asFiles) => {
      if (!asFiles && which === "declared") return;
      forEachNode(link, (source) => {
        const { outputs, outputExcludes, command } = source;
        if (command?.service && asFiles) {
          for (const path of findInputs(world, world.plan.taskOf(source)!, "all").paths) paths.push(path);
        }
        for (const spec of outputs) {
          if (!spec.isGlob && disk.stat(spec.path)?.kind === "file") paths.push(spec.path);
          else {
            for (const path of expand(disk, spec, outputExcludes, spec.isGlob ? "outputs" : "inputs")) {
              if (!isExcluded(path, node.inputExcludes) && !leadsToOwn(disk, node, path)) paths.push(path);
            }
          }
        }
      });
    });
  }
  return { paths: mayRepeat || which === "declared" ? [...new Set(paths)] : paths, amongOutputs: amongOutputs ?? NONE };
}

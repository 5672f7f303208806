// What a command from a build.ninja depends on, where that is more than the contents of its files.
import type { Disk } from "../disk/disk.ts";
import { isLitter } from "../disk/litter.ts";
import type { EdgeTerms, Node } from "../graph/node.ts";
import { declaredBefore, type Task } from "../graph/task.ts";
import type { Observation } from "../process/observe/observation.ts";
import type { Fact } from "../store/result.ts";
import { absolute, canonical, childOf, isWithin, parentOf } from "../util/paths.ts";
import { type Touched, writesIn } from "./reads/touched.ts";
import { addToolchainFacts, embedsFiles } from "./toolchain.ts";
import type { World } from "./world.ts";

export function timeOf(disk: Disk, path: string): string {
  return String(disk.follow(path)?.mtime ?? "missing");
}

/** Whether a file only serves the running of a command: its depfile, its response file, or the logs of a ninja. */
export function isBookkeeping({ depfile, responseFile }: EdgeTerms, path: string): boolean {
  return path === depfile?.path || path === responseFile?.path || /(?:^|\/)\.ninja_(?:log|deps)$/.test(path);
}

/** The declared files that are not there. While there is one, no result of the step is recorded. */
export function lackingFilesOf(disk: Disk, { edge, inputs, outputs }: Node): string[] {
  return edge ? [...inputs, ...outputs].map(({ path }) => path).filter((path) => !disk.stat(path)) : [];
}

/** Whether putting an edge's outputs back could fall short of what its run did. */
export function mayHaveWrittenMore(disk: Disk, { edge, outputs }: Node, observation: Observation | undefined): boolean {
  if (!observation) return !edge!.isPlain();
  const declared = [...outputs, edge!.depfile ?? [], edge!.responseFile ?? []].flat().map(({ path }) => {
    const folder = canonical("/", absolute(disk.root, disk.resolve(parentOf(path))));
    return childOf(folder === "." ? "/" : `/${folder}`, path.slice(path.lastIndexOf("/") + 1));
  });
  return observation.usedServer || observation.accesses.entries().some(([full, { write, before }]) => {
    if (!write || /^\/(?:dev|proc)\//.test(full) || declared.some((output) => isWithin(output, full))) return false;
    const path = canonical(disk.root, full);
    // A temporary file has come and gone.
    return (disk.stat(path) !== undefined || before !== "absent") && !isLitter(disk, path);
  });
}

/** Whether an output is there that the edge has not even looked at, and that so is another's work. */
export function hasForeignOutput(disk: Disk, { outputs }: Node, observation: Observation): boolean {
  const writes = writesIn(disk, observation);
  return outputs.some(({ path }) => disk.stat(path)?.kind === "file" && !writes.wasSeen(path));
}

/** The outputs of earlier edges that an edge has written. It must run again if one of those is put back. */
export function rewrittenBy({ plan }: World, task: Task, touched: Touched): string[] {
  const isOfEarlier = (path: string) =>
    plan.producers.holding(path).some(({ spec, node }) =>
      spec.path === path && node !== task.node && declaredBefore(task).has(plan.taskOf(node)!)
    );
  return [...touched].filter(([path, { write }]) => write && isOfEarlier(path)).map(([path]) => path);
}

/** Whether a compile that was not observed may have read more than the files in its depfile. */
export function mayHaveReadMore(disk: Disk, { inputs }: Node, named: Iterable<string>): boolean {
  // An assembler's source has no depfile.
  return [...inputs.slice(0, 1).map(({ path }) => path), ...named].some((path) => embedsFiles(disk, path));
}

/** An edge's command, with what its response file adds. */
export function textOf({ command, edge }: Node): string {
  const script = command!.template.texts[0]!;
  return edge!.responseFile ? `${script} ${edge!.responseFile.text}` : script;
}

export function addEdgeFacts({ disk, plan }: World, { node }: Task, facts: Fact[]): void {
  const { depfile, responseFile } = node.edge!;
  addToolchainFacts(disk, textOf(node), facts);
  if (depfile) facts.push(["output", depfile.path, "depfile"]);
  if (responseFile) facts.push(["response", responseFile.path, responseFile.text]);
  const isMade = (path: string) => plan.producers.holding(path).some(({ spec }) => spec.path === path);
  for (const { path } of node.inputs) {
    const stat = disk.follow(path);
    // A stamp stands for work that its content does not show.
    if (stat?.kind === "file" && stat.size === 0 && isMade(path)) facts.push(["time", path, timeOf(disk, path)]);
    if (stat?.kind !== "folder") continue;
    const names = disk.list(path).map(({ name }) => name).filter((name) => !isMade(childOf(path, name)));
    facts.push(["names", path, names.filter((name) => !/^\.(flowcache$|ninja_)/.test(name)).join("/")]);
  }
}

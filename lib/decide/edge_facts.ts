// What a command from a build.ninja depends on, where that is more than the contents of its files.
import type { Disk } from "../disk/disk.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { Fact } from "../store/result.ts";
import { childOf } from "../util/paths.ts";
import type { World } from "./world.ts";

export function timeOf(disk: Disk, path: string): string {
  return String(disk.follow(path)?.mtime ?? "missing");
}

/** The declared files that are not there. While there is one, no result of the step is recorded. */
export function lackingFilesOf(disk: Disk, { edge, inputs, outputs }: Node): string[] {
  return edge ? [...inputs, ...outputs].map(({ path }) => path).filter((path) => !disk.stat(path)) : [];
}

export function addEdgeFacts({ disk, plan }: World, { node }: Task, facts: Fact[]): void {
  const { depfile, responseFile } = node.edge!;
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

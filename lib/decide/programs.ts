// The programs that a command starts.
import type { Disk } from "../disk/disk.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { renderArgv, renderScript } from "../shell/render.ts";
import { splitScript } from "../shell/split.ts";
import { BUILTINS, LAUNCHERS, OPENERS } from "../shell/words.ts";
import { canonical } from "../util/paths.ts";
import { holdsSecret } from "../util/secrets.ts";
import type { World } from "./world.ts";
import { findProgram, variableOf } from "./variables.ts";

/** The file for a program's name: a path from the root, or a word to look up on PATH. */
export function locateProgram(disk: Disk, node: Node, name: string): string | undefined {
  return name.includes("/") ? canonical(disk.root, name) : findProgram(disk, node, name);
}

/**
 * The programs that a command which has run is likely to have started, beyond those that its template shows: `$CC`,
 * `timeout 5 tool`, `cd sub && ./script`. Gives each one's file by its name.
 */
export function laterProgramsOf({ disk, values }: Pick<World, "disk" | "values">, { node }: Task): Map<string, string> {
  const programs = new Map<string, string>();
  if (!node.command) return programs;
  const { template, cwd } = node.command;
  const filling = values.fillingOf(node);
  const argv = renderArgv(template, filling);
  if (argv && !LAUNCHERS.has(argv[0]!)) return programs;
  // A `cd` may have ended with its subshell, so a script is looked for in every folder that the command has been in.
  const folders = [cwd];
  const from = (folder: string, path: string) => canonical(disk.root, path[0] === "/" ? path : `${folder}/${path}`);
  const add = (word: string, mustBeExecutable: boolean) => {
    const names = word.includes("/") ? folders.map((folder) => from(folder, word).replace(/^(?!\/)/, "./")) : [word];
    return names.filter((name) => {
      const path = locateProgram(disk, node, name);
      const stat = path === undefined ? undefined : disk.follow(path);
      return stat?.kind === "file" && (!mustBeExecutable || stat.mode & 0o111) && programs.set(name, path!);
    }).length > 0;
  };
  for (const words of argv ? [argv] : splitScript(renderScript(template, filling), (name) => variableOf(node, name))) {
    const entered = words[0] === "cd" && words[1] ? folders.map((folder) => from(folder, words[1]!)) : [];
    folders.push(...new Set(entered.filter((path) => !folders.includes(path) && disk.follow(path)?.kind === "folder")));
    let isAmongOptions = false;
    for (const word of words) {
      if (OPENERS.has(word) || /^\w+=|^$/.test(word)) continue;
      const isFound = !BUILTINS.has(word) && !holdsSecret(word) && add(word, ![".", "source"].includes(words[0]!));
      if (LAUNCHERS.has(word)) isAmongOptions = true;
      else if (isFound || !isAmongOptions) break;
    }
  }
  return programs;
}

// A step's environment variables, and the search along PATH.
import { resolve } from "@std/path";
import type { Disk } from "../disk/disk.ts";
import type { Node } from "../graph/node.ts";
import { remember } from "../util/collections.ts";
import { ancestorsOf, canonical, childOf, isOutside } from "../util/paths.ts";

/** These say where or how a run takes place, not what it makes. `.env("PWD")` asks for the place to count. */
const NEVER_IN_KEY = new Set(["PWD", "OLDPWD", "MAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS", "MAKELEVEL"]);

export function variableOf({ policy }: Node, name: string): string | undefined {
  return policy.env?.[name] ?? Deno.env.get(name);
}

/** A step's declared variables and those that its command names, sorted, each with its value or undefined. */
export function variablesOf(root: string, node: Node): [string, string | undefined][] {
  const { policy, command } = node;
  const names = new Set([...command?.template.variables ?? [], ...Object.keys(policy.env ?? {})]);
  const isAsked = (name: string) => policy.env?.[name] !== undefined || (name === "PWD" && name in (policy.env ?? {}));
  const valueOf = (name: string) =>
    name === "PWD" ? policy.env?.PWD ?? resolve(root, command?.cwd ?? ".") : variableOf(node, name);
  return [...names].sort().filter((name) => !NEVER_IN_KEY.has(name) || isAsked(name))
    .map((name) => [name, valueOf(name)]);
}

/** PATH for a command: `node_modules/.bin` comes first, from its `cwd` up to the root. */
export function searchPathOf(disk: Disk, { policy, command }: Node): string {
  const cwd = command!.cwd;
  const given = policy.env?.PATH;
  return disk.derive(given === undefined ? cwd : `${cwd}\0${given}`, () => {
    const folders = isOutside(cwd) || cwd === "." ? ["."] : [cwd, ...ancestorsOf(cwd), "."];
    const bins = folders.map((folder) => childOf(folder, "node_modules/.bin"))
      .filter((bin) => disk.follow(bin)?.kind === "folder").map((bin) => resolve(disk.root, bin));
    return [...bins, given ?? Deno.env.get("PATH") ?? "/usr/local/bin:/usr/bin:/bin"].join(":");
  });
}

function isProgram(disk: Disk, path: string): boolean {
  try {
    const stat = disk.follow(path);
    return stat?.kind === "file" && (stat.mode & 0o111) !== 0;
  } catch (error) {
    // The shell too passes over a folder that it cannot enter.
    if (error instanceof Deno.errors.PermissionDenied) return false;
    throw error;
  }
}

/** Where a word may be on PATH. The files are looked at anew after every step, but need not be spelled anew. */
const candidates = new Map<string, string[]>();

/** The file that a command's word starts, or undefined if there is none. */
export function findProgram(disk: Disk, node: Node, word: string): string | undefined {
  const { cwd } = node.command!;
  const from = (path: string) => canonical(disk.root, path[0] === "/" ? path : `${cwd}/${path}`);
  if (word.includes("/")) return from(word);
  return disk.derive(`which\0${word}\0${cwd}\0${node.policy.env?.PATH}`, () => {
    const folders = searchPathOf(disk, node);
    const spell = () => folders.split(":").map((folder) => from(`${folder || "."}/${word}`));
    return remember(candidates, `${word}\0${cwd}\0${disk.root}\0${folders}`, spell).find((path) =>
      isProgram(disk, path)
    );
  });
}

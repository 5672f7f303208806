// Warnings for a build that is made of parts in subfolders, where a path starts in another folder than was meant.
import { dirname } from "@std/path";
import { Disk } from "../disk/disk.ts";
import type { Scope } from "../graph/scope.ts";
import { remember } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import { fileOf } from "../util/places.ts";
import { program } from "./program.ts";
import { warn } from "./warnings.ts";

/** Each check costs a stack trace. Imported modules run before the buildfile, so theirs are the first. */
let checksLeft = 200;

/**
 * A subfolder's buildfile is loaded before any `with({ dir })`, so the paths at its top start in the importer's root.
 * `isMeant` says whether the call would likely have been right in that buildfile's own folder.
 */
export function warnAtTopOfPart(call: string, isMeant: (home: string) => boolean): void {
  if (program.scope.caller || checksLeft-- <= 0) return;
  const site = new Error();
  const file = fileOf(site);
  if (!file?.endsWith("/buildfile.ts")) return;
  const home = canonical(program.root, dirname(file));
  if (home === "." || !isMeant(home)) return;
  warn({
    site,
    problem: `${call} starts in the root, not in ${home}, since it is outside any builder`,
    advice: `Move it into the builder, and call that as builder.with({ dir: ${JSON.stringify(home)} })().`,
  });
}

/** A list of packages holds paths from the root, also where one package's builder calls another's. */
export function warnOfDirFromRoot(given: string): void {
  const { scope: { dir }, root } = program;
  // A single name, such as "out", may well be a folder that is still to be made.
  if (dir === "." || !/^[^./].*\/./.test(given)) return;
  const disk = new Disk(root);
  if (disk.statNow(program.pathOf(given), true) || !disk.statNow(canonical(root, given), true)) return;
  warn({
    problem: `with({ dir: ${JSON.stringify(given)} }) starts in ${dir}, which has no such folder`,
    advice: `To start elsewhere, give an absolute path: with({ dir: import.meta.dirname + ${
      JSON.stringify(`/${given}`)
    } }).`,
  });
}

/** What `glob()` has given to the builders that start in a subfolder. */
const globbed = new WeakMap<Scope, Set<unknown>>();

export function noteGlobbed(paths: readonly string[]): void {
  const known = remember(globbed, program.scope, () => new Set());
  for (const path of paths) if (path[0] !== "/") known.add(path);
}

/** A function runs in the root, where such a path is missing or is another file. */
export function warnOfGlobbedArguments(name: string, args: readonly unknown[]): void {
  const known = globbed.get(program.scope);
  const path = known && args.flat().find((value) => known.has(value));
  if (!path) return;
  warn({
    topic: known,
    problem: `${name} runs in the root, but is given ${JSON.stringify(path)}, which starts in ${program.scope.dir}`,
    advice: "Give it input(path), and open the .path of that.",
  });
}

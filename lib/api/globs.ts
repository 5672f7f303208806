// glob(), and the warnings for a call that cannot see the files that it is meant for.
import { dirname, relative, resolve } from "@std/path";
import { Disk } from "../disk/disk.ts";
import { expandAll } from "../disk/expand.ts";
import type { Scope } from "../graph/scope.ts";
import { NODE_FUNCTIONS } from "../process/observe/file_functions.ts";
import { currentActivity } from "../runners/guard.ts";
import { NONE } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import { fileOf } from "../util/places.ts";
import { specOf } from "./files.ts";
import { noteLook } from "./looks.ts";
import { noteGlobbed, warnAtTopOfPart } from "./parts.ts";
import { program } from "./program.ts";
import { misplaced } from "./source.ts";
import { warn } from "./warnings.ts";

/** The files that match. Both they and the patterns are relative to the root. */
export function findFiles(disk: Disk, patterns: readonly string[]): string[] {
  const excludes = patterns.filter((text) => text[0] === "!").map((text) => specOf(text.slice(1), ".").path);
  const specs = patterns.filter((text) => text[0] !== "!").map((text) => specOf(text, "."));
  return expandAll(disk, specs, excludes.length > 0 ? excludes : NONE, "files").toSorted();
}

let sharedDisk: Disk | undefined;

function findNow(patterns: readonly string[]): string[] {
  if (sharedDisk?.root !== program.root) sharedDisk = new Disk(program.root);
  const files = findFiles(sharedDisk, patterns);
  sharedDisk.forget();
  return files;
}

function startingIn(dir: string, patterns: readonly string[]): readonly string[] {
  if (dir === ".") return patterns;
  return patterns.map((text) => text[0] === "!" ? `!${specOf(text.slice(1), dir).path}` : specOf(text, dir).path);
}

function warnOfMissingFolder({ dir }: Scope, patterns: readonly string[]): void {
  if (dir === "." || sharedDisk!.statNow(dir, true)) return;
  warn({
    topic: dir,
    problem: `${callOf(patterns)} matches nothing, since it starts in ${dir}, and there is no such folder`,
    advice: "Check with({ dir }), which starts in the folder of the builder that calls it.",
  });
}

/** A builder from another folder's buildfile, or one that finds nothing here, was likely written for its own folder. */
function warnOfOtherFolder({ recipe, dir }: Scope, patterns: readonly string[], found: readonly string[]): void {
  const file = dir === "." ? fileOf(recipe?.site) : undefined;
  if (!file || (found.length > 0 && !file.endsWith("/buildfile.ts"))) return;
  const home = canonical(program.root, dirname(file));
  if (home === "." || findNow(startingIn(home, patterns)).every((path) => found.includes(path))) return;
  const outcome = found.length === 0 ? "matches nothing, since it starts" : "starts";
  warn({
    problem: `${callOf(patterns)} ${outcome} in the root, not in ${home}`,
    advice: `To start there, call its builder as builder.with({ dir: ${JSON.stringify(home)} })().`,
  });
}

/** In a shell, such a pattern would give the folders. */
function warnOfFolders(patterns: readonly string[], fromRoot: readonly string[], found: readonly string[]): void {
  const below = () => findNow(fromRoot.map((text) => text[0] === "!" ? text : `${text}/**`));
  const asksForFolders = patterns.some((text) => text[0] !== "!" && text.endsWith("/"));
  if (!asksForFolders && (found.length > 0 || below().length === 0)) return;
  warn({
    problem: `${callOf(patterns)} gives only files, and no folders`,
    advice: 'End the pattern in /** for the files in them, or write glob("packages/*/package.json").map(dirname).',
  });
}

function callOf(patterns: readonly string[]): string {
  return `glob(${JSON.stringify(patterns).slice(1, -1)})`;
}

/**
 * Sorted files that match now, while the graph is being built. A pattern that starts with `!` excludes.
 *
 * ```ts
 * glob("src/*.c", "!src/*_test.c").map((src) => sh`cc -c ${input(src)} -o ${output(`out/${src}.o`)}`);
 * ```
 */
export function glob(...patterns: string[]): string[] {
  const wrong = patterns.findIndex((pattern) => typeof pattern !== "string");
  if (wrong >= 0) throw misplaced(patterns[wrong], "glob()", "patterns as text");
  const { scope, root } = program;
  const fromRoot = startingIn(scope.dir, patterns);
  const files = findNow(fromRoot);
  if (scope.caller || !currentActivity()) {
    scope.globs.set(JSON.stringify(fromRoot), files);
    noteLook(callOf(patterns), fromRoot, files);
    warnOfOtherFolder(scope, patterns, files);
    if (files.length === 0) warnOfMissingFolder(scope, patterns);
    warnOfFolders(patterns, fromRoot, files);
    warnAtTopOfPart(
      callOf(patterns),
      (home) => findNow(startingIn(home, patterns)).some((path) => !files.includes(path)),
    );
  } else {
    const { recording } = currentActivity()!;
    if (recording) NODE_FUNCTIONS.glob!(recording, fromRoot.filter((text) => text[0] !== "!"), { cwd: root });
  }
  if (scope.dir === ".") return [...files];
  const paths = files.map((path) => path[0] === "/" ? path : relative(resolve(root, scope.dir), resolve(root, path)));
  noteGlobbed(paths);
  return paths;
}

// input(), output() and depfile(), and how a step's files are declared.
import { linkOf } from "../graph/links.ts";
import { Mark, type Node, type PathSpec } from "../graph/node.ts";
import { append } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { isGlob } from "../util/glob.ts";
import { isWithin } from "../util/paths.ts";
import { warnAtTopOfPart } from "./parts.ts";
import { program } from "./program.ts";
import { misplaced, type Source } from "./source.ts";

/** A path taken literally, never as a glob. */
export interface FileMark {
  readonly role: "input" | "output" | "depfile";
  readonly path: string;
}

/** Files, folders, globs, and steps that stand for their outputs. */
export type Files = string | FileMark | Source<unknown> | readonly Files[];

function mark(role: FileMark["role"], path: string): FileMark {
  const file = new Mark(role, program.pathOf(path), path.endsWith("/"));
  if (!program.scope.caller && path[0] !== "/") {
    warnAtTopOfPart(`${role}(${JSON.stringify(path)})`, (home) => !isWithin(file.path, home));
  }
  return file;
}

/**
 * Marks a file or folder that the step reads. It is never a glob.
 *
 * ```ts
 * sh`sort ${input("names.txt")} > ${output("out/sorted.txt")}`;
 * ```
 */
export function input(path: string): FileMark {
  return mark("input", path);
}

/**
 * Marks a file or folder that the step writes. The folders around it are made first, and with a closing slash so is the
 * folder itself.
 *
 * ```ts
 * sh`tar xf data.tar -C ${output("out/data/")}`;
 * ```
 */
export function output(path: string): FileMark {
  return mark("output", path);
}

/**
 * The Makefile fragment in which a compiler lists what it has read, as `cc -MD -MF` writes it.
 *
 * ```ts
 * sh`cc -MMD -MF ${depfile("out/main.d")} -c ${input("main.c")} -o ${output("out/main.o")}`;
 * ```
 */
export function depfile(path: string): FileMark {
  return mark("depfile", path);
}

/** A path or glob that starts in `dir`, which is by default the current builder's folder. */
export function specOf(text: string, dir?: string): PathSpec {
  const path = program.pathOf(text, dir);
  return { path, isGlob: isGlob(text) && isGlob(path), isFolder: text.endsWith("/") };
}

function addOutput(node: Node, spec: PathSpec): void {
  const isNew = node.outputs.length > 100 || !node.outputs.some(({ path }) => path === spec.path);
  if (isNew) node.outputs = append(node.outputs, spec);
}

/** Declares a path in the role that it was marked with. */
export function declareMark(node: Node, file: Mark): void {
  node.namesFiles = true;
  if (file.role === "input") node.inputs = append(node.inputs, file);
  else if (file.role === "output") addOutput(node, file);
  else if (!node.command) throw new FlowError("only a command can have a depfile()");
  else if (!node.command.depfiles.includes(file.path)) node.command.depfiles = append(node.command.depfiles, file.path);
}

export function declareInputs(node: Node, files: unknown): void {
  node.namesFiles = true;
  const link = linkOf(files);
  if (link) node.inputLinks = append(node.inputLinks, link);
  else if (Array.isArray(files)) files.forEach((item) => declareInputs(node, item));
  else if (files instanceof Mark && files.role === "depfile") declareMark(node, files);
  else if (files instanceof Mark) node.inputs = append(node.inputs, files);
  else if (typeof files !== "string") throw misplaced(files, "inputs()", "paths, globs and steps");
  else if (files[0] === "!") node.inputExcludes = append(node.inputExcludes, specOf(files.slice(1)).path);
  else node.inputs = append(node.inputs, specOf(files));
}

export function declareOutputs(node: Node, files: unknown): void {
  node.namesFiles = true;
  if (Array.isArray(files)) files.forEach((item) => declareOutputs(node, item));
  else if (files instanceof Mark && files.role === "depfile") declareMark(node, files);
  else if (files instanceof Mark) addOutput(node, files);
  else if (typeof files !== "string") throw misplaced(files, "outputs()", "paths and globs");
  else if (files[0] === "!") node.outputExcludes = append(node.outputExcludes, specOf(files.slice(1)).path);
  else addOutput(node, specOf(files));
}

// What a depfile says that a command has read.
import type { Disk } from "../../disk/disk.ts";
import { expand } from "../../disk/expand.ts";
import type { Node } from "../../graph/node.ts";
import { messageOf, StepError } from "../../util/errors.ts";
import { ancestorsOf, canonical, isWithin } from "../../util/paths.ts";
import { parseDepfile } from "../depfile.ts";
import { Findings } from "./findings.ts";
import { ALL, listingName } from "./listing.ts";

/** A compiler's `link/../name` means what the system makes of it, which dropping both parts may not give. */
function resolveDependency(root: string, path: string): string {
  const [, folder, rest] = /^(.*[^./]\.*\/(?:.*\/)?\.\.)\/(.*)$/.exec(path) ?? [];
  if (folder === undefined) return canonical(root, path);
  try {
    const real = Deno.realPathSync(folder[0] === "/" ? folder : `${root}/${folder}`);
    return canonical(root, `${real}/${rest}`);
  } catch {
    return canonical(root, path);
  }
}

function read(disk: Disk, file: string): { text: string; names: string[] } {
  try {
    const text = Deno.readTextFileSync(disk.absolute(file));
    return { text, names: parseDepfile(text) };
  } catch (error) {
    throw new StepError(`the depfile ${file} cannot be read: ${messageOf(error)}`);
  }
}

/** As ninja reads one: only names, which start at the root. */
export function namesInDepfile(disk: Disk, file: string): string[] {
  return read(disk, file).names.map((name) => resolveDependency(disk.root, name));
}

/** All paths that a command's depfiles lead to. */
export function namesInDepfiles(disk: Disk, { command }: Node): string[] {
  const findings = new Findings();
  for (const file of command!.depfiles) addDepfile(disk, file, [command!.cwd], () => ancestorsOf(file), findings);
  return findings.all.filter(({ kind }) => kind === "depfile").map(({ name }) => name);
}

function addFolder(disk: Disk, folder: string, findings: Findings): void {
  const paths = expand(disk, { path: folder }, [], "inputs");
  const folders = new Set([folder, ...paths.flatMap(ancestorsOf).filter((outer) => isWithin(outer, folder))]);
  for (const path of paths) {
    if (disk.follow(path)?.kind === "folder") folders.add(path);
    else findings.add({ kind: "depfile", name: path });
  }
  for (const path of folders) findings.add({ kind: "listing", name: listingName(path, [ALL]) });
}

/**
 * Names are relative to where the compiler started, which a depfile does not say. That is taken to be those of `folders`
 * from which all names are there, or else the first such of `guesses`.
 */
export function addDepfile(
  disk: Disk,
  file: string,
  folders: readonly string[],
  guesses: () => string[],
  findings: Findings,
) {
  const { text, names } = read(disk, file);
  for (const [, name] of text.matchAll(/^# env-dep:([^=\r\n]+)/gm)) findings.add({ kind: "env", name: name! });
  const from = (folder: string) =>
    names.map((name) => resolveDependency(disk.root, name[0] === "/" ? name : `${folder}/${name}`));
  const isWhole = (paths: string[]) => paths.every((path) => disk.follow(path));
  const whole = folders.map(from).filter(isWhole);
  const paths = whole.length > 0 ? whole.flat() : guesses().values().map(from).find(isWhole) ?? from(folders[0]!);
  for (const path of paths) {
    if (disk.follow(path)?.kind === "folder") addFolder(disk, path, findings);
    else findings.add({ kind: "depfile", name: path });
  }
}

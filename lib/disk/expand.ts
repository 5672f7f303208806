// Finds the paths that a file, folder or glob stands for.
import { resolve } from "@std/path";
import type { PathSpec } from "../graph/node.ts";
import { isExcluded } from "../graph/producers.ts";
import { FlowError } from "../util/errors.ts";
import { branchesOf, isName, type Segment, segmentMatches } from "../util/glob.ts";
import { childOf, parentOf } from "../util/paths.ts";
import type { Disk, Entry } from "./disk.ts";
import { isLitterEntry } from "./litter.ts";

/**
 * - `files`: only the files that match.
 * - `inputs`: a matched folder counts with all in it, and links to folders are followed. Of folders, only the empty
 *   ones are listed, since the others follow from their files.
 * - `outputs`: a matched folder is listed with all in it, and no link is followed.
 */
export type Purpose = "files" | "inputs" | "outputs";

/** `__pycache__` and `*.swp` name litter. `*.c` does not, although it matches an editor's `.#main.c`. */
function namesLitter(segment: Segment): boolean {
  return isName(segment) || /(?:~|#|\.sw[^.]*|\.DS_Store)$/.test(segment.text);
}

class Expansion {
  readonly found: string[] = [];
  /** The real paths of the links being followed, to stop at a loop. */
  readonly #following: string[] = [];
  #entersPackages = true;

  constructor(
    readonly disk: Disk,
    readonly purpose: Purpose,
    readonly excludes: readonly string[],
    readonly entersRepository: (path: string) => boolean = () => true,
  ) {}

  /** With `isFolder`, the path is entered as a folder even if it is a link. */
  add({ path, isGlob }: PathSpec, isFolder = false): void {
    this.#entersPackages = !isGlob || path.includes("node_modules");
    if (isGlob) {
      for (const { base, segments } of branchesOf(path)) this.#match(base, segments, 0);
    } else {
      const entry = this.#entryAt(path);
      if (entry) this.#take(path, isFolder ? { ...entry, isDirectory: true } : entry);
    }
  }

  #entryAt(path: string): Entry | undefined {
    const kind = this.disk.stat(path)?.kind;
    return kind && { name: "", isDirectory: kind === "folder", isSymlink: kind === "link" };
  }

  #isHidden(name: string): boolean {
    return name === ".git" || name === ".flowcache" || (name === "node_modules" && !this.#entersPackages);
  }

  #isLitter(path: string, { isDirectory }: Entry): boolean {
    return this.purpose !== "outputs" && isLitterEntry(this.disk, path, isDirectory);
  }

  #isExcluded(path: string): boolean {
    return this.excludes.length > 0 && isExcluded(path, this.excludes);
  }

  /** The runtime lists such a name with a stand-in character, by which the file cannot be found again. */
  #checkName(path: string, { name }: Entry): void {
    if (!name.includes("\ufffd") || this.disk.stat(path)) return;
    throw new FlowError(`the name of ${path} is not UTF-8, so flow cannot keep track of it\nRename or exclude it.`);
  }

  /** Calls `visit` if the entry is a folder that may be entered. */
  #enter(path: string, entry: Entry, visit: () => void): void {
    this.#checkName(path, entry);
    if (entry.isDirectory) return visit();
    if (!entry.isSymlink || this.purpose === "outputs" || this.disk.follow(path)?.kind !== "folder") return;
    const [target, here] = [path, parentOf(path)].map((one) => resolve(this.disk.root, this.disk.resolve(one))) as [
      string,
      string,
    ];
    if (this.#following.includes(target) || `${here}/`.startsWith(target.replace(/\/?$/, "/"))) return;
    this.#following.push(target);
    visit();
    this.#following.pop();
  }

  #take(path: string, entry: Entry): void {
    this.#checkName(path, entry);
    if (this.purpose === "files") {
      if (!entry.isDirectory && !(entry.isSymlink && this.disk.follow(path)?.kind === "folder")) this.found.push(path);
      return;
    }
    const isEmpty = () => this.disk.list(path).every((inner) => this.#isLitter(childOf(path, inner.name), inner));
    if (!entry.isDirectory || this.purpose === "outputs" || isEmpty()) this.found.push(path);
    if (!entry.isDirectory && !entry.isSymlink) return;
    if (entry.name === ".git" && !this.entersRepository(path)) return;
    this.#enter(path, entry, () => {
      for (const inner of this.disk.list(path)) {
        const innerPath = childOf(path, inner.name);
        const isHidden = this.purpose === "outputs" ? inner.name === ".flowcache" : this.#isHidden(inner.name);
        if (!isHidden && !this.#isExcluded(innerPath) && !this.#isLitter(innerPath, inner)) {
          this.#take(innerPath, inner);
        }
      }
    });
  }

  #match(folder: string, segments: readonly Segment[], at: number): void {
    const segment = segments[at]!;
    const isLast = at === segments.length - 1;
    const isDeep = segment.text === "**";
    if (isDeep && !isLast) this.#match(folder, segments, at + 1);
    for (const entry of this.disk.list(folder)) {
      if (isDeep ? !isLast && !entry.isDirectory && !entry.isSymlink : !segmentMatches(segment, entry.name)) continue;
      if (this.#isHidden(entry.name) && !(isName(segment) && entry.name === "node_modules")) continue;
      const path = childOf(folder, entry.name);
      if (this.#isExcluded(path) || (this.#isLitter(path, entry) && !namesLitter(segment))) continue;
      if (isLast) this.#take(path, entry);
      if (!isLast || (isDeep && this.purpose === "files")) {
        this.#enter(path, entry, () => this.#match(path, segments, isDeep ? at : at + 1));
      }
    }
  }
}

/** The paths that exist now of a file, folder or glob. Excludes act on what is found, never on a path named outright. */
export function expand(disk: Disk, spec: PathSpec, excludes: readonly string[], purpose: Purpose): readonly string[] {
  if (!spec.isGlob && disk.stat(spec.path)?.kind === "file") return [spec.path];
  return disk.derive([purpose, spec.path, spec.isGlob, ...excludes].join("\0"), () => {
    const expansion = new Expansion(disk, purpose, excludes);
    expansion.add(spec);
    const mayRepeat = spec.isGlob && /\{|\*\*/.test(spec.path);
    return mayRepeat ? [...new Set(expansion.found)] : expansion.found;
  });
}

/** As `expand` for outputs, where the caller knows which `.git` is to be entered, and whether a link is the folder. */
export function expandOutput(
  disk: Disk,
  spec: PathSpec,
  excludes: readonly string[],
  isLinkedFolder: boolean,
  entersRepository: (path: string) => boolean,
): string[] {
  const expansion = new Expansion(disk, "outputs", excludes, entersRepository);
  expansion.add(spec, isLinkedFolder);
  return expansion.found;
}

export function expandAll(disk: Disk, specs: readonly PathSpec[], excludes: readonly string[], purpose: Purpose) {
  if (specs.length === 1) return expand(disk, specs[0]!, excludes, purpose);
  return [...new Set(specs.flatMap((spec) => expand(disk, spec, excludes, purpose)))];
}

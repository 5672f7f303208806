// The project's files as flow reads them, each looked at once.
import { NONE, remember } from "../util/collections.ts";
import { absolute, canonical, childOf, parentOf } from "../util/paths.ts";
import { isAbsence, type Stat, type StatReader, statReader } from "./stat.ts";

export interface Entry {
  readonly name: string;
  readonly isDirectory: boolean;
  readonly isSymlink: boolean;
}

/** All that flow asks of a file system while it decides. Paths are relative to the root, or absolute. */
export interface FileSystem {
  readonly stat: StatReader;
  /** In any order; none if there is no such folder. */
  list(folder: string): Entry[];
  linkTarget(path: string): string;
}

function realFileSystem(root: string): FileSystem {
  return {
    stat: statReader(root),
    linkTarget: (path) => Deno.readLinkSync(absolute(root, path)),
    list(folder) {
      try {
        return [...Deno.readDirSync(absolute(root, folder))];
      } catch (error) {
        if (isAbsence(error)) return [];
        throw error;
      }
    },
  };
}

/** As many links as Linux follows in one path. */
const MOST_LINKS = 40;

/** Remembers what it has seen until a step ends or flow writes: the runners and the workspace then call `forget`. */
export class Disk {
  readonly #read: StatReader;
  #stats = new Map<string, Stat | null>();
  #listings = new Map<string, readonly Entry[]>();
  #derived = new Map<string, unknown>();
  #realFolders = new Map<string, string>();

  constructor(readonly root: string, readonly system: FileSystem = realFileSystem(root)) {
    this.#read = system.stat;
  }

  forget(): void {
    if (this.#stats.size > 0) this.#stats = new Map();
    if (this.#realFolders.size > 0) this.#realFolders = new Map();
    this.forgetPaths(NONE);
  }

  /** For when nothing else has been written, and these by no other name. */
  forgetPaths(paths: Iterable<string>): void {
    for (const path of paths) this.#stats.delete(path);
    if (this.#listings.size > 0) this.#listings = new Map();
    if (this.#derived.size > 0) this.#derived = new Map();
  }

  absolute(path: string): string {
    return absolute(this.root, path);
  }

  /** The path itself, even if it is a link. */
  stat(path: string): Stat | undefined {
    let stat = this.#stats.get(path);
    if (stat === undefined) this.#stats.set(path, stat = this.#read(path, false) ?? null);
    return stat ?? undefined;
  }

  /** What the path leads to. */
  follow(path: string): Stat | undefined {
    const stat = this.stat(path);
    return stat?.kind === "link" ? this.derive(`follow ${path}`, () => this.#read(path, true)) : stat;
  }

  /** Asks the system again. */
  statNow(path: string, followLinks = false): Stat | undefined {
    return this.#read(path, followLinks);
  }

  linkTarget(path: string): string {
    return this.system.linkTarget(path);
  }

  /** The canonical path that is left once all links in `path` are followed. Its end need not exist. */
  resolve(path: string, links = 0): string {
    const parent = parentOf(path);
    if (parent === path || links > MOST_LINKS) return path;
    let folder = this.#realFolders.get(parent);
    if (folder === undefined) this.#realFolders.set(parent, folder = this.resolve(parent, links));
    const here = folder === parent ? path : canonical(this.root, childOf(folder, path.replace(/.*\//s, "")));
    if (this.stat(here)?.kind !== "link") return here;
    const target = this.linkTarget(here);
    return this.resolve(canonical(this.root, target[0] === "/" ? target : `${folder}/${target}`), links + 1);
  }

  /** A folder's entries, sorted by name; none if there is no such folder. */
  list(folder: string): readonly Entry[] {
    return remember(this.#listings, folder, () => this.system.list(folder).sort((a, b) => a.name < b.name ? -1 : 1));
  }

  /** Remembers something worked out from the files, for as long as they are remembered. */
  derive<T>(key: string, compute: () => T): T {
    if (!this.#derived.has(key)) this.#derived.set(key, compute());
    return this.#derived.get(key) as T;
  }
}

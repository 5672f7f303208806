// The project's files as flow reads them, each looked at once.
import { NONE, remember } from "../util/collections.ts";
import { MOST_LINKS } from "../util/limits.ts";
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

let onStat: ((root: string, path: string, followLinks: boolean) => void) | undefined;

/** Tells of each stat before any disk makes it, since those do not go through the runtime. */
export function onEveryDisk(listener: typeof onStat): void {
  onStat = listener;
}

export function realFileSystem(root: string): FileSystem {
  const stat = statReader(root);
  return {
    stat: (path, followLinks) => (onStat?.(root, path, followLinks), stat(path, followLinks)),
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

export type Look = "stat" | "follow" | "list";

interface Reporting {
  tell(look: Look, path: string): void;
  /** What each derived value rests on. */
  readonly looks: Map<string, [Look, string][]>;
}

/** Remembers what it has seen until a step ends or flow writes: the runners and the workspace then call `forget`. */
export class Disk {
  readonly #read: StatReader;
  #stats = new Map<string, Stat | null>();
  #targets = new Map<string, Stat | null>();
  #listings = new Map<string, readonly Entry[]>();
  #derived = new Map<string, unknown>();
  #realFolders = new Map<string, string>();
  /** Nothing that it remembers was seen before this time. */
  since = Date.now();
  /** Grows whenever files may have changed. */
  changes = 0;
  #reporting: Reporting | undefined;

  constructor(readonly root: string, readonly system: FileSystem = realFileSystem(root)) {
    this.#read = system.stat;
  }

  forget(): void {
    this.since = Date.now();
    if (this.#stats.size > 0) this.#stats = new Map();
    if (this.#realFolders.size > 0) this.#realFolders = new Map();
    this.forgetPaths(NONE);
  }

  /** For when nothing else has been written, and these by no other name. */
  forgetPaths(paths: Iterable<string>): void {
    this.changes++;
    for (const path of paths) this.#stats.delete(path);
    if (this.#targets.size > 0) this.#targets = new Map();
    if (this.#listings.size > 0) this.#listings = new Map();
    if (this.#derived.size > 0) this.#derived = new Map();
  }

  absolute(path: string): string {
    return absolute(this.root, path);
  }

  /** The path itself, even if it is a link. */
  stat(path: string): Stat | undefined {
    this.#reporting?.tell("stat", path);
    let stat = this.#stats.get(path);
    if (stat === undefined) this.#stats.set(path, stat = this.#read(path, false) ?? null);
    return stat ?? undefined;
  }

  /** What the path leads to. */
  follow(path: string): Stat | undefined {
    const stat = this.stat(path);
    if (stat?.kind !== "link") return stat;
    this.#reporting?.tell("follow", path);
    return remember(this.#targets, path, () => this.#read(path, true) ?? null) ?? undefined;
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
    let folder = this.#reporting ? undefined : this.#realFolders.get(parent);
    if (folder === undefined) this.#realFolders.set(parent, folder = this.resolve(parent, links));
    const here = folder === parent ? path : canonical(this.root, childOf(folder, path.replace(/.*\//s, "")));
    if (this.stat(here)?.kind !== "link") return here;
    const target = this.linkTarget(here);
    return this.resolve(canonical(this.root, target[0] === "/" ? target : `${folder}/${target}`), links + 1);
  }

  /** A folder's entries, sorted by name; none if there is no such folder. */
  list(folder: string): readonly Entry[] {
    this.#reporting?.tell("list", folder);
    return remember(this.#listings, folder, () => this.system.list(folder).sort((a, b) => a.name < b.name ? -1 : 1));
  }

  /** Remembers something worked out from the files, for as long as they are remembered. */
  derive<T>(key: string, compute: () => T): T {
    const reporting = this.#reporting;
    if (!reporting && !this.#derived.has(key)) this.#derived.set(key, compute());
    else if (reporting) {
      const looks = remember(reporting.looks, key, () => {
        const looks: [Look, string][] = [];
        using _ = this.#reportTo({ ...reporting, tell: (look, path) => looks.push([look, path]) });
        this.#derived.set(key, compute());
        return looks;
      });
      for (const [look, path] of looks) reporting.tell(look, path);
    }
    return this.#derived.get(key) as T;
  }

  #reportTo(reporting: Reporting | undefined) {
    const outer = this.#reporting;
    this.#reporting = reporting;
    return { [Symbol.dispose]: () => void (this.#reporting = outer) };
  }

  /** Tells of each path that an answer rests on, remembered or not, until the result is disposed. */
  report(listener: (look: Look, path: string) => void): Disposable {
    const tell = (look: Look, path: string) => {
      const reporting = this.#reporting;
      this.#reporting = undefined;
      listener(look, path);
      this.#reporting = reporting;
    };
    return this.#reportTo({ tell, looks: new Map() });
  }
}

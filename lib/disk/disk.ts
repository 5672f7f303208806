import { NONE } from "../util/collections.ts";
import { absolute } from "../util/paths.ts";
import { isAbsence, type Stat, type StatReader, statReader } from "./stat.ts";

export interface Entry {
  readonly name: string;
  readonly isDirectory: boolean;
  readonly isSymlink: boolean;
}

/** The project's files. Each is looked at once, until `forget` says that something may have changed them. */
export class Disk {
  readonly #read: StatReader;
  #stats = new Map<string, Stat | null>();
  #listings = new Map<string, readonly Entry[]>();
  #derived = new Map<string, unknown>();

  constructor(readonly root: string) {
    this.#read = statReader(root);
  }

  forget(): void {
    if (this.#stats.size > 0) this.#stats = new Map();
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
    return Deno.readLinkSync(this.absolute(path));
  }

  /** A folder's entries, sorted by name; none if there is no such folder. */
  list(folder: string): readonly Entry[] {
    let entries = this.#listings.get(folder);
    if (entries) return entries;
    try {
      entries = [...Deno.readDirSync(this.absolute(folder))].sort((a, b) => a.name < b.name ? -1 : 1);
    } catch (error) {
      if (!isAbsence(error)) throw error;
    }
    this.#listings.set(folder, entries ??= NONE);
    return entries;
  }

  /** Remembers something worked out from the files, for as long as they are remembered. */
  derive<T>(key: string, compute: () => T): T {
    if (!this.#derived.has(key)) this.#derived.set(key, compute());
    return this.#derived.get(key) as T;
  }
}

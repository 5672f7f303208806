import type { Disk } from "../disk/disk.ts";
import { branchesOf, isGlob, isName } from "../util/glob.ts";
import { canonical, childOf, isOutside, parentOf } from "../util/paths.ts";

const NEVER_WATCHED = new Set([".git", ".flowcache", "node_modules"]);

interface Watch {
  readonly watcher: Deno.FsWatcher;
  readonly ended: Promise<void>;
  readonly isDeep: boolean;
  inode: number;
}

/** Tells of changes near some paths. It watches folders, not files, since editors save by renaming over the file. */
export class Watcher {
  readonly #watchers = new Map<string, Watch>();
  readonly #closing = new Set<string>();
  /** Whether each wanted folder is watched with all under it. */
  readonly #wanted = new Map<string, boolean>([[".", false]]);
  readonly #known = new Set<string>();
  /** The paths that lead to a file or folder through a link, by its real path. */
  readonly #aliases = new Map<string, Set<string>>();
  #wantsEveryFolder = false;

  /** `onChange` gets no path where events were lost. */
  constructor(readonly disk: Disk, readonly onChange: (path: string | undefined) => void) {}

  #want(folder: string, isDeep: boolean): void {
    // One watch for each folder of the root is far cheaper for Deno than one for each folder below it.
    const top = folder.split("/", 1)[0]!;
    if (folder === ".") this.#wantsEveryFolder ||= isDeep;
    else if (!isOutside(folder) && !NEVER_WATCHED.has(top)) this.#wanted.set(top, true);
    else this.#wanted.set(folder, isDeep || this.#wanted.get(folder) === true);
  }

  #followLinks(path: string, isFolder: boolean): void {
    const real = canonical(this.disk.root, Deno.realPathSync(this.disk.absolute(path)));
    if (real === path || (path[0] === "." && real[0] === "/" && real === canonical("/", this.disk.absolute(path)))) {
      return;
    }
    this.#aliases.set(real, (this.#aliases.get(real) ?? new Set()).add(path));
    this.#want(isFolder ? real : parentOf(real), isFolder);
  }

  add(paths: Iterable<string>): void {
    const folders = new Set<string>();
    for (const path of paths) {
      if (this.#known.has(path)) continue;
      this.#known.add(path);
      for (const { base, segments } of isGlob(path) ? branchesOf(path) : []) {
        this.#want(base, segments.length > 1 || !/\.\w+$/.test(segments[0]!.text) || isName(segments[0]!));
        folders.add(base);
      }
      if (isGlob(path)) continue;
      const [kind, isFolder] = [this.disk.statNow(path)?.kind, this.disk.statNow(path, true)?.kind];
      this.#want(isFolder === "folder" ? path : parentOf(path), isFolder === "folder");
      if (kind === "link" && isFolder) this.#followLinks(path, isFolder === "folder");
      folders.add(parentOf(path));
    }
    for (const folder of folders) {
      if (folder !== "." && this.disk.statNow(folder, true)) this.#followLinks(folder, true);
    }
    this.refresh();
  }

  /** Catches up with folders that have come, gone or been replaced. */
  refresh(): void {
    for (const { name, isDirectory } of this.#wantsEveryFolder ? Deno.readDirSync(this.disk.root) : []) {
      if (isDirectory && !NEVER_WATCHED.has(name)) this.#wanted.set(childOf(".", name), true);
    }
    for (const [folder, isDeep] of this.#wanted) {
      const stat = this.disk.statNow(folder, true);
      const current = this.#watchers.get(folder);
      if (current?.inode === stat?.inode && current?.isDeep === isDeep) continue;
      if (current) this.#replace(folder, current);
      if (stat?.kind !== "folder" || this.#closing.has(folder)) continue;
      const watcher = Deno.watchFs(this.disk.absolute(folder), { recursive: isDeep });
      const ended = this.#listen(watcher).catch(() => this.onChange(undefined));
      this.#watchers.set(folder, { watcher, ended, inode: stat.inode, isDeep });
    }
  }

  /** Deno lets go of a path only once its listener has ended, and a new watch from before then never gets an event. */
  #replace(folder: string, { watcher, ended }: Watch): void {
    watcher.close();
    this.#watchers.delete(folder);
    this.#closing.add(folder);
    ended.then(() => {
      this.#closing.delete(folder);
      if (!this.#wanted.has(folder)) return;
      this.refresh();
      // For what has changed in between.
      this.onChange(folder);
    }).catch(() => this.onChange(undefined));
  }

  async #listen(watcher: Deno.FsWatcher): Promise<void> {
    for await (const { kind, paths, flag } of watcher) {
      if (flag === "rescan") this.onChange(undefined);
      for (const full of kind === "access" ? [] : paths) {
        const path = canonical(this.disk.root, full);
        // A new folder may get the inode of the one that it replaces.
        if (kind === "remove" && this.#watchers.has(path)) this.#watchers.get(path)!.inode = -1;
        if (/(^|\/)\.(git|flowcache)(\/|$)/.test(path)) continue;
        if (parentOf(path) === "." || this.#wanted.has(path)) this.refresh();
        for (const spelling of this.#spellingsOf(path)) this.onChange(spelling);
      }
    }
  }

  /** A path outside the root may be declared as absolute or with `..`, and any path through a link. */
  #spellingsOf(path: string): string[] {
    const spellings = path[0] === "/" ? [path, canonical(this.disk.root, `${"../".repeat(64)}${path}`)] : [path];
    for (const [real, aliases] of this.#aliases) {
      if (path === real || path.startsWith(`${real}/`)) {
        spellings.push(...[...aliases].map((alias) => alias + path.slice(real.length)));
      }
    }
    return spellings;
  }

  [Symbol.dispose](): void {
    for (const { watcher } of this.#watchers.values()) watcher.close();
    this.#watchers.clear();
    this.#wanted.clear();
  }
}

// One thing on disk that a round depends on, and how it stands now.
import { resolve } from "@std/path";
import { Disk, type Entry } from "../disk/disk.ts";
import { expand } from "../disk/expand.ts";
import { signatureOf, type Stat } from "../disk/stat.ts";
import { NONE, remember } from "../util/collections.ts";
import { covers } from "../util/glob.ts";
import { canonical, childOf, parentOf } from "../util/paths.ts";

export interface Interest {
  /**
   * - `input`: a declared file, folder or glob, with the content of all that it takes in.
   * - `file`: the content of one path, or that there is none.
   * - `matches`: the names that `glob()` finds.
   * - `listing`: the names in a folder.
   */
  readonly kind: "input" | "file" | "matches" | "listing";
  readonly path: string;
  readonly isGlob?: boolean;
  readonly excludes?: readonly string[];
}

export function keyOf({ kind, path, isGlob, excludes = NONE }: Interest): string {
  return `${kind}${isGlob ? "*" : ""}\0${path}${excludes.length > 0 ? `\0${excludes.join("\0")}` : ""}`;
}

/** What a look at an interest has found, and where a change would show. */
export interface Sighting {
  /** By path, some text that changes when the path does. */
  readonly found: Map<string, string>;
  /** The paths that were asked about, with the folders around them and the targets of links. */
  readonly paths: Set<string>;
  readonly listed: Set<string>;
}

function textOf(own: Stat, led?: Stat): string {
  return led ? `${signatureOf(own)} → ${signatureOf(led)}` : signatureOf(own);
}

/**
 * One look at the disk. It finds files as a run does, so it enters the same folders and no others. Each folder is
 * watched before it is read, so that no change falls in between.
 */
export class Look extends Disk {
  #sighting!: Sighting;
  readonly #watched = new Set<string>();
  readonly #ways = new Map<string, readonly string[]>();

  constructor(root: string, readonly watch: (folder: string) => void) {
    super(root);
  }

  #watch(folder: string): void {
    if (!this.#watched.has(folder)) this.watch(folder);
    this.#watched.add(folder);
  }

  /** The paths on which it depends where `path` leads. */
  #wayTo(path: string): readonly string[] {
    return remember(this.#ways, path, () => {
      const parent = parentOf(path);
      if (parent === path) return NONE;
      this.#ways.set(path, NONE); // Ends a loop of links.
      const way = [...this.#wayTo(parent), path];
      this.#watch(parent);
      if (this.#tolerating(() => super.stat(path))?.kind !== "link") return way;
      const target = this.#tolerating(() => this.#targetOf(path));
      return target === undefined ? way : [...way, ...this.#wayTo(target)];
    });
  }

  #targetOf(link: string): string {
    const target = this.linkTarget(link);
    return canonical(this.root, resolve(Deno.realPathSync(this.absolute(parentOf(link))), target));
  }

  /** What cannot be read is for the run to report, if a step needs it. */
  #tolerating<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch {
      return undefined;
    }
  }

  override stat(path: string): Stat | undefined {
    if (!this.#sighting.paths.has(path)) { for (const step of this.#wayTo(path)) this.#sighting.paths.add(step); }
    return this.#tolerating(() => super.stat(path));
  }

  override list(folder: string): readonly Entry[] {
    this.stat(folder);
    this.#watch(folder);
    this.#sighting.listed.add(folder);
    return this.#tolerating(() => super.list(folder)) ?? NONE;
  }

  /** What is remembered for one interest would hide from the next where it has to look. */
  override derive<T>(_key: string, compute: () => T): T {
    return compute();
  }

  /** What a path leads to, without any interest in it. */
  statOf(path: string): Stat | undefined {
    return this.#tolerating(() => this.statNow(path, true));
  }

  #contentOf(path: string): string | undefined {
    const own = this.stat(path);
    const led = own?.kind === "link" ? this.statOf(path) : undefined;
    return own && textOf(own, led);
  }

  #pathsOf({ kind, path, isGlob = false, excludes = NONE }: Interest): readonly string[] {
    if (kind === "file") return [path];
    if (kind === "listing") return this.list(path).map(({ name }) => childOf(path, name));
    return this.#tolerating(() => expand(this, { path, isGlob }, excludes, kind === "input" ? "inputs" : "files")) ??
      [];
  }

  /**
   * What a sighting would now find at one path, where that is sure to be all that an event there changes. This spares
   * a large glob for a plain save. Otherwise it gives null.
   */
  only(path: string, { kind, isGlob, path: pattern }: Interest, { found, paths, listed }: Sighting) {
    const stat = this.#tolerating(() => this.statNow(path));
    if (listed.has(path) || (stat && stat.kind !== "file")) return null;
    if (found.has(path)) return !stat ? null : kind === "matches" || kind === "listing" ? "" : textOf(stat);
    return !paths.has(path) && (!stat || (isGlob && !covers(pattern, path))) ? undefined : null;
  }

  at(interest: Interest): Sighting {
    const sighting: Sighting = this.#sighting = { found: new Map(), paths: new Set(), listed: new Set() };
    for (const path of this.#pathsOf(interest)) {
      const content = interest.kind === "matches" || interest.kind === "listing" ? "" : this.#contentOf(path);
      if (content !== undefined) sighting.found.set(path, content);
    }
    return sighting;
  }
}

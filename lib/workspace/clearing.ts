// Takes files out of the project. Only what a step is known to have written is deleted; all else goes to saved/.
import { expand } from "../disk/expand.ts";
import type { Cache } from "../store/cache.ts";
import type { Written } from "../store/ledger.ts";
import type { OutputEntry } from "../store/result.ts";
import { NONE } from "../util/collections.ts";
import { ancestorsOf, isOutside, isWithin } from "../util/paths.ts";
import { isAsWritten } from "./outputs.ts";
import { removeIfEmpty, Saved } from "./saved.ts";

/** Why a copy is kept, the most telling first. */
const REASONS = {
  edited: "was edited since this step wrote it",
  unknown: "was not written by a run that flow knows of",
  replaced: "was there before this step replaced or removed it",
  interrupted: "is from an interrupted run, or was written since",
  unsure: "turned up while this step was running, and may not be its own",
};

export interface Copy {
  readonly path: string;
  readonly copy: string;
  readonly reason: keyof typeof REASONS;
  /** Of what the copy holds, where the step may write the same again. */
  readonly digest?: string;
}

/** Of files that are about to go, those that the cache cannot bring back, each with a phrase that says why. */
export async function lossesAmong(cache: Cache, files: ReadonlyMap<string, Written>, mayBeRestored: boolean) {
  const losses: [Written, what: string][] = [];
  for (const [path, written] of files) {
    const stat = cache.disk.stat(path);
    if (!stat || stat.kind === "folder" || !written.entry) continue;
    if (!await isAsWritten(cache, written, stat)) {
      losses.push([written, `${path}, which was edited and would go to .flowcache/saved/`]);
    } else if (!mayBeRestored || !cache.blobs.hasAll([written.entry])) {
      losses.push([written, `${path}, which is not in the cache`]);
    }
  }
  return losses;
}

/** All that flow removes in one turn of a step. `finish` says in one line what has been kept. */
export class Clearing {
  readonly #saved: Saved;
  #copies: Copy[] = [];
  /** The files of the last run that have been cleared away, each with whether the step was known to have written it. */
  #cleared: Map<string, boolean> | undefined;
  readonly #aside: [copy: string, path: string][] = [];

  constructor(readonly cache: Cache, readonly warn: (message: string) => void) {
    this.#saved = new Saved(cache);
  }

  /** Undefined for a path that was not the step's before this turn. */
  wasSure(path: string): boolean | undefined {
    return this.#cleared?.get(path);
  }

  /** What `finish` has yet to announce. It is stored while the step runs, for `resume` after a crash. */
  get pending(): readonly Copy[] | undefined {
    return this.#copies.length > 0 ? this.#copies : undefined;
  }

  resume(pending: unknown): void {
    this.#copies = (pending as Copy[] ?? []).filter(({ copy }) => this.cache.disk.statNow(copy));
  }

  moveAside(path: string, reason: Copy["reason"], digest?: string): void {
    this.#copies.push({ path, copy: this.#saved.take(path), reason, digest });
  }

  /** Hides a tool's cache while the step runs. It comes back unless the step makes it anew. */
  setAside(path: string): void {
    if (this.cache.disk.statNow(path)) this.#aside.push([this.#saved.take(path), path]);
    this.cache.disk.forget();
  }

  /** Keeps what a file of the user's held before the step replaced or removed it. */
  async keepFormer(path: string, digest: string | undefined, size = 0): Promise<void> {
    const copy = digest && await this.#saved.takeBlob(path, digest, size);
    if (copy) this.#copies.push({ path, copy, reason: "replaced" });
    else this.warn(`${path} was there before this step replaced or removed it, and flow has no copy`);
  }

  /** A repository that someone has worked in is of no use in parts. */
  async #moveChangedRepositories(files: ReadonlyMap<string, Written>): Promise<string[]> {
    const { cache, cache: { disk } } = this;
    const moved = [];
    for (const path of files.keys().filter((path) => path.endsWith("/.git") && disk.stat(path)?.kind === "folder")) {
      for (const inner of expand(disk, { path }, NONE, "outputs")) {
        const written = cache.ledger.get(inner);
        if (written && await isAsWritten(cache, written, disk.stat(inner)!)) continue;
        this.moveAside(path, "edited");
        moved.push(path);
        break;
      }
    }
    return moved;
  }

  /** A step may leave a folder read-only, as Go's module cache does. */
  unlockFolders(paths: Iterable<string>): void {
    const { disk } = this.cache;
    for (const path of paths) {
      const stat = disk.stat(path);
      if (stat?.kind === "folder" && !(stat.mode & 0o200)) Deno.chmodSync(disk.absolute(path), stat.mode | 0o700);
    }
  }

  /** Removes files of the ledger, except those that are `spared`. A folder stays while it holds anything. */
  async remove(files: ReadonlyMap<string, Written>, spared?: ReadonlySet<string>): Promise<void> {
    const { cache, cache: { disk, ledger } } = this;
    this.unlockFolders(files.keys());
    // In reverse, so that a folder comes after what is in it.
    const paths = [...files.keys()].filter((path) => !spared?.has(path)).sort().reverse();
    if (paths.length === 0) return;
    try {
      const moved = await this.#moveChangedRepositories(files);
      for (const path of moved.length > 0 ? [...files.keys()].sort().reverse() : paths) {
        const isMoved = moved.some((folder) => isWithin(path, folder));
        if (!isMoved && spared?.has(path)) continue;
        const [written, stat] = [files.get(path)!, isMoved ? undefined : disk.statNow(path)];
        if (stat?.kind === "folder") {
          if (!removeIfEmpty(disk.absolute(path))) continue;
        } else if (stat && !await isAsWritten(cache, written, stat)) {
          this.moveAside(path, written.entry ? "edited" : "interrupted");
        } else if (stat) {
          (this.#cleared ??= new Map()).set(path, !!written.isSure);
          if (written.isSure) Deno.removeSync(disk.absolute(path));
          else this.moveAside(path, "unsure", written.entry?.kind === "file" ? written.entry.digest : undefined);
        }
        ledger.delete(path);
      }
    } finally {
      disk.forget();
    }
  }

  /** Folders that were made for outputs go with the last of them, unless they are `spared`. */
  removeEmptyParents(paths: readonly string[], spared: ReadonlySet<string> = new Set()): void {
    const { disk } = this.cache;
    for (const folder of [...new Set(paths.flatMap(ancestorsOf))].sort().reverse()) {
      if (isOutside(folder) || spared.has(folder) || disk.statNow(folder)?.kind !== "folder") continue;
      removeIfEmpty(disk.absolute(folder));
    }
    disk.forget();
  }

  /** Drops the copies that the step's new files make needless, and puts back what it had no use for. */
  settle(entries: readonly OutputEntry[]): void {
    if (this.#copies.length === 0) return;
    const written = new Map(entries.map((entry) => [entry.path, entry]));
    this.#copies = this.#copies.filter(({ path, copy, reason, digest }) => {
      const entry = written.get(path);
      const isSure = entry && this.cache.ledger.get(path)?.isSure;
      if (reason === "unknown" && digest && !this.cache.disk.statNow(path)) this.#saved.release(copy, path);
      else if (entry?.kind === "file" && entry.digest === digest) this.#saved.release(copy);
      else if (reason === "unsure" && isSure) this.#saved.release(copy);
      // The path is there again, so the copy of what it held is no news.
      else if (reason === "unsure" && entry) return false;
      else return true;
    });
    this.cache.disk.forget();
  }

  finish(): void {
    for (const [copy, path] of this.#aside.splice(0)) {
      this.#saved.release(copy, this.cache.disk.statNow(path) ? undefined : path);
      this.cache.disk.forget();
    }
    const order = Object.keys(REASONS);
    const [first, ...others] = this.#copies.splice(0).sort((a, b) => order.indexOf(a.reason) - order.indexOf(b.reason));
    if (!first) return;
    const more = others.length > 0 ? ` and ${others.length} more in ${first.copy.split("/", 3).join("/")}` : "";
    this.warn(`${first.path} ${REASONS[first.reason]}; a copy is kept as ${first.copy}${more}`);
  }

  [Symbol.dispose](): void {
    this.finish();
  }
}

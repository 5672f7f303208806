import { Mark, type Node, type PathSpec } from "../graph/node.ts";
import { isExcluded, takesIn } from "../graph/producers.ts";
import { messageOf } from "../util/errors.ts";
import { branchesOf } from "../util/glob.ts";
import { ancestorsOf, parentOf } from "../util/paths.ts";
import type { Cache } from "../store/store.ts";
import { SMALL_FILE_BYTES } from "../store/digests.ts";
import type { Disk } from "../disk/disk.ts";
import { expand, expandAll } from "../disk/expand.ts";
import type { LastRun, OutputEntry } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import { isUnwritten, sameStat, signatureOf, type Stat } from "../disk/stat.ts";

/** Stat signatures by path. */
export type Snapshot = Readonly<Record<string, string>>;

interface Collected {
  readonly entries: OutputEntry[];
  readonly bystanders: string[];
  readonly found: LastRun["found"];
}

export function outputSpecsOf({ outputs, command }: Node): readonly PathSpec[] {
  return command?.depfiles.length ? [...outputs, ...command.depfiles.map((path) => ({ path }))] : outputs;
}

/** The folders that must be there for a spec's files to be written. */
export function foldersFor({ path, isGlob, isFolder }: PathSpec): string[] {
  return isGlob ? branchesOf(path).map(({ base }) => base) : [isFolder ? path : parentOf(path)];
}

/** Whether a path is as a run left it. */
export async function isIntact(cache: Cache, entry: OutputEntry, stat: Stat | undefined): Promise<boolean> {
  if (stat?.kind !== entry.kind) return false;
  if (entry.kind === "link") return cache.disk.linkTarget(entry.path) === entry.target;
  if (entry.kind === "folder") return true;
  return stat.size === entry.size && await cache.digests.of(entry.path, stat) === entry.digest;
}

/** The files of one step on disk. It removes only what the step itself created or changed. */
export class Outputs {
  readonly specs: readonly PathSpec[];
  readonly disk: Disk;
  readonly #foundDigests = new Map<string, string>();

  constructor(readonly cache: Cache, readonly node: Node, readonly warn: (message: string) => void) {
    this.specs = outputSpecsOf(node);
    this.disk = cache.disk;
  }

  /** What the declared outputs match now. No link is followed below a declared path. */
  list(): readonly string[] {
    return expandAll(this.disk, this.specs, this.node.outputExcludes, "outputs");
  }

  snapshot(leaveOut: readonly OutputEntry[] = []): Snapshot {
    const own = new Set(leaveOut.filter((entry) => entry.kind !== "folder" || !entry.found).map(({ path }) => path));
    const snapshot: Record<string, string> = Object.create(null);
    for (const path of this.list()) {
      const stat = this.disk.stat(path);
      if (stat && !own.has(path)) snapshot[path] = signatureOf(stat);
    }
    return snapshot;
  }

  /** Notes what is in the files that are there before a run, to tell afterwards whether it has altered them. */
  async noteFound(before: Snapshot): Promise<void> {
    for (const path in before) {
      const stat = this.disk.stat(path);
      if (stat?.kind === "file") this.#foundDigests.set(path, await this.cache.digests.of(path, stat).catch(() => ""));
    }
  }

  /**
   * Whether a file that was there before may be a source that the step changes in place, as a formatter does: its inputs
   * match it, and its outputs neither mark it with `output()` nor take the whole folder.
   */
  #isSource(path: string): boolean {
    const { inputs, inputExcludes } = this.node;
    const isWhole = (spec: PathSpec) => spec.isGlob ? /\/\*\*?$/.test(spec.path) : spec.path !== path;
    return inputs.some((spec) => takesIn(spec, path)) && !isExcluded(path, inputExcludes) &&
      !this.specs.some((spec) => takesIn(spec, path) && (spec instanceof Mark || isWhole(spec)));
  }

  #isBystander(path: string, stat: Stat, before: Snapshot): boolean {
    return Object.hasOwn(before, path) && (isUnwritten(stat, before[path]!) || this.#isSource(path));
  }

  /** The paths that the last run left, with an entry where it is known what they held. */
  leftovers(last: LastRun | undefined): Map<string, OutputEntry | undefined> {
    const left = new Map<string, OutputEntry | undefined>();
    if (!last) return left;
    const owned = new Map(last.owned.map((entry) => [entry.path, entry]));
    for (const path of this.list()) {
      const [entry, stat] = [owned.get(path), this.disk.stat(path)];
      if (!stat || (entry?.kind === "folder" && entry.found && stat.kind === "folder")) continue;
      if (entry || (last.unfinished && !this.#isBystander(path, stat, last.unfinished.before))) left.set(path, entry);
    }
    return left;
  }

  /** Whether someone has changed a leftover, or may have: after a crash it is not known who wrote what. */
  async isForeign(path: string, entry: OutputEntry | undefined): Promise<boolean> {
    const stat = this.disk.stat(path);
    if (!stat || stat.kind === "folder") return false;
    return !entry || !await isIntact(this.cache, entry, stat);
  }

  async setAside(path: string, why: string): Promise<void> {
    this.warn(`${path} ${why}; a copy is kept as ${await this.cache.setAside(path)}`);
  }

  /** Removes what the last run left, except for `spared` paths. */
  async removeLeftovers(last: LastRun | undefined, spared?: ReadonlySet<string>): Promise<void> {
    const all = [...this.leftovers(last)];
    const left = all.filter(([path]) => !spared?.has(path));
    for (const [path] of all) this.#unlockFolder(path);
    if (left.length === 0) return;
    const found = new Map(last!.found);
    const altered: string[] = [];
    let unknown: string | undefined;
    // In reverse, so that a folder comes after what is in it.
    for (const [path, entry] of left.sort(([a], [b]) => a < b ? 1 : -1)) {
      if (this.disk.stat(path)?.kind === "folder") removeIfEmpty(this.disk.absolute(path));
      else if (await this.isForeign(path, entry)) {
        if (last!.unfinished) unknown = await this.cache.setAside(path);
        else await this.setAside(path, "was edited since this step wrote it");
      } else if (found.get(path)) altered.push(await this.cache.setAside(path));
      else if (found.has(path)) await this.cache.setAside(path);
      else Deno.removeSync(this.disk.absolute(path));
    }
    if (unknown) this.warn(`what an interrupted run left is kept in ${unknown.split("/", 3).join("/")}`);
    if (altered.length > 0) {
      const more = altered.length > 1 ? `, and ${altered.length - 1} more beside it` : "";
      this.warn(`an output was there before this step first changed it; a copy is kept as ${altered[0]}${more}`);
    }
    this.disk.forget();
  }

  /** A step may leave a folder read-only, as Go's module cache does. */
  #unlockFolder(path: string): void {
    const stat = this.disk.stat(path);
    if (stat?.kind === "folder" && !(stat.mode & 0o200)) Deno.chmodSync(this.disk.absolute(path), stat.mode | 0o700);
  }

  /**
   * A step that was stopped may have been in the middle of any file that it had touched. One that has failed by itself
   * is trusted with what is inside its folders, where an incremental tool keeps its own account.
   */
  async discardWrittenSince(atStart: Snapshot, before: Snapshot, wasStopped: boolean): Promise<void> {
    const named = new Set(this.specs.map(({ path }) => path));
    for (const path of wasStopped ? this.list() : named) {
      this.#unlockFolder(path);
      const stat = this.disk.stat(path);
      if (!stat || stat.kind === "folder" || atStart[path] === signatureOf(stat)) continue;
      if (!Object.hasOwn(named.has(path) ? atStart : before, path)) Deno.removeSync(this.disk.absolute(path));
      else if (!this.#isBystander(path, stat, before)) await this.setAside(path, "may be half written");
    }
    this.disk.forget();
  }

  makeFolders(): void {
    for (const folder of this.specs.flatMap(foldersFor)) {
      if (this.disk.follow(folder)?.kind !== "folder") Deno.mkdirSync(this.disk.absolute(folder), { recursive: true });
    }
  }

  /** The folders around the declared outputs that are links. */
  linkedFolders(): string[] {
    const folders = this.specs.flatMap(foldersFor).flatMap((folder) => [folder, ...ancestorsOf(folder)]);
    return [...new Set(folders)].filter((folder) => this.disk.stat(folder)?.kind === "link");
  }

  /** Sorts what the outputs match into what the step has written since `before`, and the files that it left alone. */
  async collect(before: Snapshot, store: boolean): Promise<Collected> {
    const entries: OutputEntry[] = [];
    let bystanders: string[] = [];
    for (const path of this.list()) {
      const stat = this.disk.stat(path);
      if (!stat || stat.kind === "other") continue;
      if (stat.kind === "folder") {
        entries.push({ path, kind: "folder", mode: stat.mode, ...before[path] === "folder" && { found: true } });
      } else if (this.#isBystander(path, stat, before)) {
        // What a step writes through a link is not its own to store, but its result holds only while that is there.
        if (stat.kind === "link") bystanders = bystanders.concat(expand(this.disk, { path }, [], "inputs"));
        else bystanders.push(path);
      } else if (stat.kind === "link") entries.push({ path, kind: "link", target: this.disk.linkTarget(path) });
      else entries.push(await this.#collectFile(path, stat, store && stat.size <= this.cache.maxBytes));
    }
    const found = entries.filter(({ kind, path }) => kind !== "folder" && path in before)
      .filter(({ path }) => !this.node.command?.depfiles.includes(path))
      .map((entry) =>
        [entry.path, entry.kind !== "file" || entry.digest !== this.#foundDigests.get(entry.path)] as const
      );
    return { entries, bystanders, found: found.length > 0 ? found : undefined };
  }

  async #collectFile(path: string, stat: Stat, store: boolean): Promise<OutputEntry> {
    const { blobs, digests, isWritable } = this.cache;
    const file = this.disk.absolute(path);
    const bytes = stat.size <= SMALL_FILE_BYTES ? Deno.readFileSync(file) : undefined;
    const digest = await (bytes ? sha256(bytes) : digests.of(path, stat));
    try {
      if (store && isWritable && bytes) blobs.addBytes(digest, bytes);
      else if (store && isWritable) {
        await blobs.add(digest, stat.size, async (partial) => {
          await Deno.copyFile(file, partial);
          Deno.chmodSync(partial, 0o644);
          if (!sameStat(stat, this.disk.statNow(path))) throw new Error(`${path} is still being written`);
        });
      }
    } catch (error) {
      this.cache.warn(`an output could not be kept in .flowcache (${messageOf(error).replace(/: \w+ '.*/s, "")})`);
    }
    return { path, kind: "file", mode: stat.mode & 0o777, digest, size: bytes?.length ?? stat.size };
  }
}

export function removeIfEmpty(folder: string): boolean {
  try {
    Deno.removeSync(folder);
    return true;
  } catch {
    return false; // It holds files that are not the step's.
  }
}

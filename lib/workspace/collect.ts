// Sorts what a step's outputs match after its run into the step's files and the user's, and writes the ledger.
import { readFile } from "../disk/read.ts";
import { isUnwritten, sameStat, signatureOf, type Stat } from "../disk/stat.ts";
import { Mark, type Node, type PathSpec } from "../graph/node.ts";
import { isExcluded, takesIn } from "../graph/producers.ts";
import type { Cache } from "../store/cache.ts";
import { SMALL_FILE_BYTES } from "../store/digests.ts";
import type { OutputEntry } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import type { Snapshot } from "../store/states.ts";
import { messageOf } from "../util/errors.ts";
import { isOutside, parentOf } from "../util/paths.ts";
import type { Clearing } from "./clearing.ts";
import type { Outputs } from "./outputs.ts";

/** What is known of a step's writes, where it was observed. Paths are as the outputs spell them. */
export interface Writes {
  /** "replace" if the step wrote the path without a look at what was there, "edit" if it built on that. */
  of(path: string): "replace" | "edit" | undefined;
  /** Whether a file that it edited was there when it first came to it. */
  wasFound(path: string): boolean;
  /** Whether it moved a file there that it had not made. */
  wasBrought(path: string): boolean;
  /** Whether the step read the path or asked about it. */
  wasSeen(path: string): boolean;
  /** False where another process, such as a compile server, may have written for it. */
  readonly isComplete: boolean;
}

export interface Collected {
  /** The step's own files and folders. */
  readonly entries: OutputEntry[];
  /** The user's files among the outputs. The step may have skipped or read them, so its result rests on them. */
  readonly existing: string[];
  /** Those of them that the step changed in place, or may have. */
  readonly edited: string[];
  /** Those that someone else changed while it ran. */
  readonly disturbed: string[];
  /** Files of other steps that it has written over, each with that step's id. */
  readonly taken: [path: string, step: string][];
  /** It made a pipe or the like, or took over a file that it may have built on. A restore would not be the same. */
  isUnrepeatable: boolean;
  readonly isObserved: boolean;
}

type FileEntry = Extract<OutputEntry, { kind: "file" }>;

/** Hashes a file, and with `stores` adds it to the blobs. */
export async function storeFile(cache: Cache, path: string, stat: Stat, stores: boolean): Promise<FileEntry> {
  const { blobs, digests, disk } = cache;
  const bytes = stat.size <= SMALL_FILE_BYTES ? readFile(disk.absolute(path), stat.size) : undefined;
  const digest = await (bytes ? sha256(bytes) : digests.of(path, stat));
  const copy = async (partial: string) => {
    await Deno.copyFile(disk.absolute(path), partial);
    Deno.chmodSync(partial, 0o644);
    if (!sameStat(stat, disk.statNow(path, true))) throw new Error(`${path} is still being written`);
  };
  try {
    if (stores && cache.isWritable && stat.size <= cache.maxBytes) {
      if (bytes) blobs.addBytes(digest, bytes);
      else await blobs.add(digest, stat.size, copy);
    }
  } catch (error) {
    cache.warn(`an output could not be kept in .flowcache (${messageOf(error).replace(/: \w+ '.*/s, "")})`);
  }
  return { path, kind: "file", mode: stat.mode & 0o777, digest, size: bytes?.length ?? stat.size };
}

function isWholeFolder({ path, isGlob }: PathSpec, file: string): boolean {
  return isGlob ? /\/\*\*?$/.test(path) : path !== file;
}

export interface Run {
  readonly node: Node;
  readonly before: Snapshot;
  readonly writes: Writes | undefined;
  readonly hasSucceeded: boolean;
}

class Collector {
  readonly found: Collected;

  constructor(readonly outputs: Outputs, readonly clearing: Clearing, readonly run: Run) {
    const isObserved = run.writes?.isComplete ?? false;
    this.found = { entries: [], existing: [], edited: [], disturbed: [], taken: [], isUnrepeatable: false, isObserved };
  }

  async #take(path: string, stat: Stat, isSure: boolean): Promise<void> {
    const { cache, disk, id: step } = this.outputs;
    const entry: OutputEntry | undefined = stat.kind === "file"
      ? await storeFile(cache, path, stat, this.run.hasSucceeded && this.run.node.isCached)
      : stat.kind === "link"
      ? { path, kind: "link", target: disk.linkTarget(path) }
      : stat.kind === "folder"
      ? { path, kind: "folder", mode: stat.mode }
      : undefined;
    if (entry) this.found.entries.push(entry);
    else this.found.isUnrepeatable = true;
    cache.ledger.set(path, { step, entry, isSure: isSure || !entry });
  }

  /** Without observation: whether a changed file looks written anew, and not edited as a formatter or `>>` does. */
  async #looksReplaced(path: string, stat: Stat, [, digest, size]: Snapshot[string], isSame: boolean) {
    const { specs, disk } = this.outputs;
    const { inputs, inputExcludes } = this.run.node;
    const holders = specs.filter((spec) => takesIn(spec, path));
    const isInput = inputs.some((spec) => takesIn(spec, path)) && !isExcluded(path, inputExcludes);
    const isNamed = this.outputs.names(path) && (!isInput || holders.some((spec) => spec instanceof Mark));
    if (isNamed || isSame || !holders.some((spec) => isWholeFolder(spec, path))) return isNamed;
    if (stat.kind !== "file" || !size || stat.size <= size || size > SMALL_FILE_BYTES * 64) return true;
    using file = Deno.openSync(disk.absolute(path));
    const start = new Uint8Array(size);
    return file.readSync(start) !== size || await sha256(start) !== digest;
  }

  async #sortUsersFile(path: string, stat: Stat, was: Snapshot[string]): Promise<void> {
    const { found, run: { writes, node } } = this;
    const [signature, digest, size] = was;
    const write = writes?.of(path);
    if (isUnwritten(stat, signature) && write !== "replace") {
      if (!writes?.isComplete || writes.wasSeen(path) || this.outputs.names(path)) found.existing.push(path);
      return;
    }
    const isSame = stat.kind === "file" && await this.outputs.cache.digests.of(path, stat) === digest;
    const isObserved = write !== undefined || writes?.isComplete;
    const isDepfile = node.command?.depfiles.includes(path) || node.edge?.depfile?.path === path;
    if (isDepfile || (isObserved ? write === "replace" : await this.#looksReplaced(path, stat, was, isSame))) {
      if (digest && !isSame && !isDepfile) await this.clearing.keepFormer(path, digest, size!);
      found.isUnrepeatable ||= !isObserved && !isDepfile;
      const isSure = (!!isObserved || !!isDepfile || this.outputs.names(path)) && !writes?.wasBrought(path);
      return await this.#take(path, stat, isSure);
    }
    found.existing.push(path);
    if (!isSame) (isObserved && !write ? found.disturbed : found.edited).push(path);
  }

  /** Without observation. People do not work in a folder that a step has made, so there a second time settles it. */
  #isPlainlyOwn(path: string): boolean {
    const { outputs } = this;
    const wasSure = this.clearing.wasSure(path);
    return outputs.names(path) || wasSure || (wasSure === false && !!outputs.cache.ledger.get(parentOf(path)));
  }

  async sort(path: string, stat: Stat): Promise<void> {
    const { outputs, run: { before, writes, hasSucceeded } } = this;
    const [was, written] = [before[path], outputs.cache.ledger.get(path)];
    const isOwn = written && outputs.owns(path, written) && !outputs.isLinkedFolder(path);
    const isWritten = writes?.of(path) !== undefined || (hasSucceeded && this.#isPlainlyOwn(path));
    const isSure = isWritten && !writes?.wasBrought(path) && (!!was || !writes?.wasFound(path));
    if (this.run.node.edge && isOutside(path)) {
      // It lies among the sources, where flow removes nothing.
      this.found.existing.push(path);
      this.found.isUnrepeatable = true;
    } else if (stat.kind === "folder") {
      if (was?.[0] !== "folder" || isOwn) await this.#take(path, stat, true);
      else this.found.entries.push({ path, kind: "folder", mode: stat.mode, found: true });
    } else if (!was) {
      // Someone else has made it while the step ran, and the step has only passed over it.
      const isFound = writes?.wasFound(path) && !outputs.names(path);
      if (!writes?.isComplete || (isWritten && !isFound)) await this.#take(path, stat, isSure);
      else if (!written) this.found.existing.push(path);
    } else if (isOwn) await this.#take(path, stat, isSure || (!!written.isSure && isUnwritten(stat, was[0])));
    else if (!written || outputs.isLinkedFolder(path)) await this.#sortUsersFile(path, stat, was);
    else if (!isUnwritten(stat, was[0]) && (isWritten || !writes?.isComplete)) {
      this.found.taken.push([path, written.step]);
      await this.#take(path, stat, isSure);
    }
  }
}

/** Whether the step has made or changed a path. */
export function changedFrom(before: Snapshot, { disk }: Outputs): (path: string) => boolean {
  return (path) => {
    const stat = disk.stat(path);
    return stat !== undefined && before[path]?.[0] !== signatureOf(stat);
  };
}

export async function collect(outputs: Outputs, clearing: Clearing, run: Run): Promise<Collected> {
  const { disk, cache } = outputs;
  const collector = new Collector(outputs, clearing, run);
  for (const path of outputs.list(changedFrom(run.before, outputs))) {
    const stat = disk.stat(path);
    if (stat) await collector.sort(path, stat);
  }
  for (const [path, [, digest, size]] of Object.entries(run.before)) {
    const [stat, target] = [disk.stat(path), disk.follow(path)];
    if (stat?.kind === "file") continue;
    // What a link of the user's leads to can be written over too.
    const isKept = target?.kind === "file" && await cache.digests.of(path, target) === digest;
    const isRepositoryGone = !stat && path.endsWith("/.git") && !cache.ledger.get(path);
    if ((digest && !isKept) || isRepositoryGone) await clearing.keepFormer(path, digest, size);
    else if (!stat) cache.ledger.delete(path);
  }
  clearing.settle(collector.found.entries);
  return collector.found;
}

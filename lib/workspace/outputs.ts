// What a step's declared outputs match on disk, and which of that is its own. This file only looks.
import type { Disk } from "../disk/disk.ts";
import { expandOutput } from "../disk/expand.ts";
import type { Stat } from "../disk/stat.ts";
import type { PathSpec } from "../graph/node.ts";
import { isExcluded, type Maker, takesIn } from "../graph/producers.ts";
import type { Cache } from "../store/cache.ts";
import type { Written } from "../store/ledger.ts";
import type { OutputEntry, Result } from "../store/result.ts";
import { branchesOf } from "../util/glob.ts";
import { ancestorsOf, parentOf } from "../util/paths.ts";

export function outputSpecsOf({ outputs, command, edge }: Maker): readonly PathSpec[] {
  if (edge?.depfile?.isKept) return [...outputs, { path: edge.depfile.path }];
  return command?.depfiles.length ? [...outputs, ...command.depfiles.map((path) => ({ path }))] : outputs;
}

/** The folders that must be there for a spec's files to be written. */
export function foldersFor({ path, isGlob, isFolder }: PathSpec): string[] {
  return isGlob ? branchesOf(path).map(({ base }) => base) : [isFolder ? path : parentOf(path)];
}

/** Whether a path holds what a run left there. */
export async function isIntact(cache: Cache, entry: OutputEntry, stat = cache.disk.stat(entry.path)): Promise<boolean> {
  if (stat?.kind !== entry.kind) return false;
  if (entry.kind === "link") return cache.disk.linkTarget(entry.path) === entry.target;
  if (entry.kind === "folder") return true;
  return stat.size === entry.size && await cache.digests.of(entry.path, stat) === entry.digest;
}

/** Intact, and with its mode. */
export async function isInPlace(cache: Cache, entry: OutputEntry): Promise<boolean> {
  const stat = cache.disk.stat(entry.path);
  return await isIntact(cache, entry, stat) && (entry.kind !== "file" || (stat!.mode & 0o777) === entry.mode);
}

/** Whether a path is as the ledger says that a step left it. */
export async function isAsWritten(cache: Cache, { entry, isSure }: Written, stat: Stat): Promise<boolean> {
  return entry ? await isIntact(cache, entry, stat) : isSure === true && stat.kind === "other";
}

export class Outputs {
  readonly specs: readonly PathSpec[];
  readonly disk: Disk;

  /** `stillClaims` says whether another step that wrote a path lives on and declares it. */
  constructor(
    readonly cache: Cache,
    readonly id: string,
    readonly maker: Maker,
    readonly stillClaims: (step: string, path: string) => boolean = () => true,
  ) {
    this.specs = outputSpecsOf(maker);
    this.disk = cache.disk;
  }

  /** Whether the path is declared outright, and not through a folder or a glob. */
  names(path: string): boolean {
    return this.specs.some((spec) => spec.path === path && !spec.isGlob);
  }

  declares(path: string): boolean {
    return this.names(path) ||
      (!this.maker.edge && this.specs.some((spec) => takesIn(spec, path)) &&
        !isExcluded(path, this.maker.outputExcludes));
  }

  /** Whether a declared path is the user's link to the folder where the files are to go. */
  isLinkedFolder(path: string): boolean {
    const { disk, cache } = this;
    if (disk.stat(path)?.kind !== "link" || disk.follow(path)?.kind !== "folder" || !this.names(path)) return false;
    const written = cache.ledger.get(path);
    return !written || written.entry?.kind === "folder";
  }

  /**
   * What the outputs match now, folders before their contents. It enters no `.git` of the user's, and no link but a
   * linked folder. `isNew` tells what the running step has made, which the ledger does not know yet.
   */
  list(isNew: (path: string) => boolean = () => false): readonly string[] {
    const { disk, cache, specs, maker } = this;
    // To ninja a folder is one output, and what is in it may be another edge's.
    if (maker.edge) return specs.map(({ path }) => path).filter((path) => disk.stat(path));
    const paths = specs.flatMap((spec) => {
      if (!spec.isGlob && disk.stat(spec.path)?.kind === "file") return spec.path;
      const isLinked = !spec.isGlob && this.isLinkedFolder(spec.path) && !isNew(spec.path);
      return expandOutput(
        disk,
        spec,
        maker.outputExcludes,
        isLinked,
        (path) => !!cache.ledger.get(path) || isNew(path),
      );
    });
    return paths.length > 1 ? [...new Set(paths)] : paths;
  }

  /** Whether what the ledger has for a path falls to this step: its own, or left by one that no longer claims it. */
  owns(path: string, { step }: Written): boolean {
    return step === this.id || !this.stillClaims(step, path);
  }

  /** The paths that are there and are the step's to remove. */
  own(): Map<string, Written> {
    const own = new Map<string, Written>();
    for (const path of this.list()) {
      const written = this.cache.ledger.get(path);
      if (written && this.owns(path, written) && !this.isLinkedFolder(path)) own.set(path, written);
    }
    return own;
  }

  /** The folders around the declared outputs that are links. */
  linkedFolders(): string[] {
    const around = this.specs.flatMap(foldersFor).flatMap((folder) => [folder, ...ancestorsOf(folder)]);
    const named = this.specs.map(({ path }) => path).filter((path) => this.isLinkedFolder(path));
    return [...new Set([...around, ...named])].filter((folder) => this.disk.stat(folder)?.kind === "link");
  }

  /** Whether a result keeps to the declared outputs, and reaches none of them through one of its own links. */
  covers({ outputs }: Result): boolean {
    const notFolders = new Set(outputs.filter((entry) => entry.kind !== "folder").map((entry) => entry.path));
    return new Set(outputs.map((entry) => entry.path)).size === outputs.length &&
      outputs.every(({ path }) =>
        this.declares(path) && !/^\.(git|flowcache)(\/|$)/.test(path) &&
        !/(^|\/)\.\.?(\/|$)|\/\/|\/$|\0/.test(path.replace(/^(\.\.\/)+/, "")) &&
        !ancestorsOf(path).some((folder) => notFolders.has(folder))
      );
  }

  /** Whether restoring would write through no link that was not there when the step ran, and into no user's `.git`. */
  canReach({ outputs, links }: Result): boolean {
    const isUsersRepository = (path: string) =>
      path.endsWith("/.git") && this.disk.stat(path)?.kind === "folder" && !this.cache.ledger.get(path);
    const isReplaced = (link: string) => !this.isLinkedFolder(link) && outputs.some(({ path }) => path === link);
    const isSameLink = (link: string) =>
      outputs.some((entry) =>
        entry.path === link && entry.kind === "link" && entry.target === this.disk.linkTarget(link)
      );
    return this.linkedFolders().every((link) => links?.includes(link) || isReplaced(link) || isSameLink(link)) &&
      !outputs.some(({ path }) => isUsersRepository(path));
  }
}

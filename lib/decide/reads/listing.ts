// What it means for a step to have listed a folder.
//
// The names of the user's files there count. What steps make comes and goes with the order of a run, so it counts only
// where the step is sure to come later, or plainly takes such files. A listing's name says which: "src/" takes none,
// "src/.c .h" those with these endings, and "parts/*" all.
import { extname } from "@std/path";
import type { Entry } from "../../disk/disk.ts";
import { isLitterEntry } from "../../disk/litter.ts";
import { changedSince } from "../../disk/stat.ts";
import { isStandIn } from "../../graph/growth.ts";
import type { Node } from "../../graph/node.ts";
import { isExcluded } from "../../graph/producers.ts";
import { declaredBefore, type Task } from "../../graph/task.ts";
import { NONE } from "../../util/collections.ts";
import { childOf, isWithin } from "../../util/paths.ts";
import { isByproduct } from "../../workspace/byproducts.ts";
import type { World } from "../world.ts";
import { isIdleCompanion } from "./databases.ts";
import type { Touched } from "./touched.ts";

export const ALL = "*";

/** A step may well come across what it is not allowed to look at, or a name that cannot be one, and go on. */
export function ifAllowed<T>(look: () => T, otherwise: T): T {
  try {
    return look();
  } catch (error) {
    if (!["EACCES", "EPERM", "ELOOP", "ENAMETOOLONG"].includes((error as { code?: string }).code!)) throw error;
    return otherwise;
  }
}

export function listingName(folder: string, taken: readonly string[]): string {
  return `${folder}/${taken.toSorted().join(" ")}`;
}

export function folderOf(listing: string): string {
  return listing.slice(0, listing.lastIndexOf("/")) || "/";
}

/**
 * The view from a step's start. What has come since, from the user or from a step that has yet to end, is judged at the
 * next run, when its maker is known.
 */
export function viewSince(world: World, task: Task, since: number, touched: Touched): View {
  return new View(world, task, (path) => {
    const [stat, access] = [world.disk.stat(path), touched.get(path)];
    if (!stat || !changedSince(stat, since) || (access?.write && access.before !== "absent")) return false;
    try {
      return (Number(Deno.lstatSync(world.disk.absolute(path)).birthtime) || stat.ctime) >= since;
    } catch {
      return true; // It is gone again.
    }
  });
}

/** A listing tells what kind each entry is, and `find -type f` goes by that. */
function labelOf({ name, isDirectory, isSymlink }: Entry): string {
  return isDirectory ? `${name}/` : isSymlink ? `${name}/@` : name;
}

/** The project as one step is taken to see it. */
export class View {
  #before: ReadonlySet<unknown> | undefined;

  /** What `isNew` is left out, unless an earlier step has made it. */
  constructor(readonly world: World, readonly task: Task, readonly isNew: (path: string) => boolean = () => false) {}

  #comesBefore(node: Node): boolean {
    return node !== this.task.node && (this.#before ??= declaredBefore(this.task)).has(this.world.plan.taskOf(node));
  }

  /** Whether a step is another one, which need not wait for this one. */
  mayComeBefore(node: Node): boolean {
    const other = this.world.plan.taskOf(node);
    return !!other && other !== this.task && !declaredBefore(other).has(this.task);
  }

  /** A folder's entries without litter. */
  entriesOf(folder: string): Entry[] {
    const { disk } = this.world;
    return ifAllowed(() => disk.list(folder), NONE).filter(({ name, isDirectory }) => {
      const path = childOf(folder, name);
      return name !== ".git" && name !== ".flowcache" && !isLitterEntry(disk, path, isDirectory) &&
        !isIdleCompanion(disk, path) && !isExcluded(path, this.task.node.inputExcludes);
    });
  }

  /** Whether an entry counts in any listing of its folder: it is or holds a file of the user's, or of an earlier step. */
  shows(path: string, isFolder: boolean): boolean {
    const { plan, cache } = this.world;
    const products = plan.producers.holding(path);
    if (products.some(({ node }) => this.#comesBefore(node))) return true;
    // The user's files may lie among its own outputs. Only the ledger tells those apart.
    if (products.some(({ node, spec }) => node !== this.task.node || (spec.path === path && !isFolder))) return false;
    if (!isFolder) return !cache.ledger.get(path) && !isByproduct(cache, path) && !this.isNew(path);
    const entries = this.entriesOf(path);
    if (entries.length > 0) {
      return entries.some(({ name, isDirectory }) => this.shows(childOf(path, name), isDirectory));
    }
    const isForOutputs = plan.producers.touching(path).length > 0 || cache.ledger.get(path) ||
      cache.byproducts.get(path);
    return !isForOutputs && ifAllowed(() => this.world.disk.list(path), NONE).length === 0 && !this.isNew(path);
  }

  /** Whether a path was written by a step that no target declares any more. */
  #isLeftover(path: string): boolean {
    const { plan, cache, ids } = this.world;
    const step = cache.ledger.get(path)?.step;
    const origin = step === undefined || ids.all.has(step) ? undefined : cache.origins.get(step);
    // A later() that is still closed may yet declare that step.
    return !!origin && ids.livesElsewhere(origin) === false && !plan.tasks.some(isStandIn);
  }

  /**
   * What former steps have left in a folder, beside files with the same ending from the steps before this one, or with
   * `takesAll` by themselves. A step that lists the folder takes them for more of the same.
   */
  leftoversIn(folder: string, takesAll: boolean): string[] {
    const paths = this.entriesOf(folder).map(({ name }) => childOf(folder, name));
    const leftovers = paths.filter((path) => this.#isLeftover(path));
    if (takesAll || leftovers.length === 0) return leftovers;
    const isEarlier = (path: string) =>
      this.world.plan.producers.holding(path).some(({ node }) => this.#comesBefore(node));
    const endings = new Set(paths.filter(isEarlier).map(extname));
    return leftovers.filter((path) => endings.has(extname(path)));
  }

  /** The steps whose outputs a listing takes, of those that may make `path`. */
  takenMakersOf(listing: string, path = folderOf(listing)): Node[] {
    const folder = folderOf(listing);
    const taken = listing.slice(listing.lastIndexOf("/") + 1).split(" ");
    if (taken[0] === "") return [];
    const isTaken = (output: string, isGlob = false) => {
      if (taken[0] === ALL || isWithin(folder, output)) return true;
      const name = output.slice(folder === "." ? 0 : folder.length + 1);
      return taken.includes(extname(name)) && (isGlob || !name.includes("/"));
    };
    if (path !== folder && !isTaken(path)) return [];
    const products = this.world.plan.producers.touching(path).filter(({ spec }) => isTaken(spec.path, spec.isGlob));
    return [...new Set(products.map(({ node }) => node))].filter((node) => this.mayComeBefore(node));
  }

  /** The names that count in a listing, each with its kind. */
  namesIn(listing: string): string[] {
    const folder = folderOf(listing);
    return this.entriesOf(folder).filter(({ name, isDirectory }) => {
      const path = childOf(folder, name);
      return this.shows(path, isDirectory) || this.takenMakersOf(listing, path).length > 0;
    }).map(labelOf);
  }

  /** Changes whenever `namesIn` does, but for an edit to a byproduct, and asks the records far less. */
  sketchOf(listing: string): string {
    const folder = folderOf(listing);
    return this.entriesOf(folder)
      .map((entry) => labelOf(entry) + (entry.isDirectory ? this.shows(childOf(folder, entry.name), true) : ""))
      .join("\0");
  }
}

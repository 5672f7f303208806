// Sorts the paths that a step has touched into what it depends on, and what it has made on the side.
import { extname } from "@std/path";
import { isLitter, isTagged } from "../../disk/litter.ts";
import { isExcluded } from "../../graph/producers.ts";
import type { Task } from "../../graph/task.ts";
import { type Access, type Observation, stampOf } from "../../process/observe/observation.ts";
import { remember } from "../../util/collections.ts";
import { ancestorsOf, canonical, childOf, isOutside, parentOf } from "../../util/paths.ts";
import { findProgram } from "../variables.ts";
import type { World } from "../world.ts";
import { databaseAt, isIdleCompanion } from "./databases.ts";
import type { Findings } from "./findings.ts";
import { ALL, ifAllowed, listingName, type View, viewSince } from "./listing.ts";
import { inRepository, isInGit, tellsInGit } from "./repository.ts";
import { isOutputOf, type Subject } from "./subject.ts";
import { type Touched } from "./touched.ts";

/** What a step has done to files that are not its outputs. */
export interface SideEffects {
  /** Files and folders that it has made or removed, now or in an earlier run. */
  readonly byproducts: string[];
  /** Those from an earlier run that it has read, or has looked at and left as they were. */
  readonly state: string[];
  /** Files that it has read and rewritten, and that no run is known to have made. */
  readonly foreign: string[];
  /** Files that it has read, and that another step has made without declaring them. */
  readonly borrowed: string[];
}

class Sorter {
  readonly effects: SideEffects = { byproducts: [], state: [], foreign: [], borrowed: [] };
  readonly #view: View;
  readonly #id: string;
  /** The folders around the files that it has read. */
  readonly #entered = new Set<string>();
  /** And those around the files that it has written. */
  readonly #filled = new Set<string>();
  readonly #strayed = new Map<string, boolean>();

  constructor(readonly world: World, readonly task: Task, readonly touched: Touched, readonly findings: Findings) {
    this.#view = viewSince(world, task, findings.since, touched);
    this.#id = world.ids.of(task);
    for (const [path, { isRead, write }] of touched) {
      const folders = isRead ? this.#entered : write && this.#filled;
      for (let folder = path; folders && !folders.has(folder); folder = parentOf(folder)) folders.add(folder);
    }
  }

  #isIgnored(path: string, { isRead, isListed }: Access): boolean {
    const { disk, plan } = this.world;
    if (/(?:^|\/)\.flowcache(?:\/|$)/.test(path) || isExcluded(path, this.task.node.inputExcludes)) return true;
    if (isInGit(path)) return !tellsInGit(path, disk.stat(path)?.kind, isListed);
    if (!isLitter(disk, path) || path.endsWith(".tsbuildinfo")) return false;
    if (!isRead) return true;
    return !plan.producers.holding(path).some(({ node }) => node !== this.task.node) && !this.#isPickedOut(path);
  }

  /**
   * Whether it has taken a file from a tagged folder that is not its own cache, as a script that packs what cargo has
   * built does. A tool writes to its own, and a walk through the project lists it.
   */
  #isPickedOut(path: string): boolean {
    const folder = ancestorsOf(path).findLast((folder) => isTagged(this.world.disk, folder));
    return folder !== undefined && !this.#filled.has(folder) && !this.touched.get(folder)?.isListed &&
      !path.endsWith("/CACHEDIR.TAG");
  }

  /**
   * Whether the step has only come across what other steps make, on a walk through a folder of the user's, as a test
   * runner does in search of tests. It would have done as well without.
   */
  #hasStrayedInto(path: string): boolean {
    return path !== parentOf(path) && !this.#entered.has(path) && remember(this.#strayed, path, () => {
      const parent = parentOf(path);
      const { before } = this.touched.get(path) ?? {};
      if (this.#hasStrayedInto(parent)) return true;
      if (before === "absent" || !this.touched.get(parent)?.isListed) return false;
      if (this.#view.shows(path, this.world.disk.stat(path)?.kind === "folder")) return false;
      // A walk treats the user's own entries in the same way.
      const { isListed } = this.touched.get(path) ?? {};
      return this.#view.entriesOf(parent).some(({ name, isDirectory }) => {
        const other = this.touched.get(childOf(parent, name));
        const isAlike = isListed ? other?.isListed : other?.isLookedUp && !other.isRead;
        return isAlike && this.#view.shows(childOf(parent, name), isDirectory);
      });
    });
  }

  /** Which of other steps' outputs a listing takes: all where there is nothing else, or those like files it all read. */
  #takenFrom(folder: string): string[] {
    const entries = this.#view.entriesOf(folder);
    if (!entries.some(({ name, isDirectory }) => this.#view.shows(childOf(folder, name), isDirectory))) return [ALL];
    const files = entries.filter(({ name, isDirectory }) =>
      !isDirectory && !isOutputOf(this.world, this.task, childOf(folder, name))
    );
    return [...Map.groupBy(files, ({ name }) => extname(name))]
      .filter(([ending, alike]) =>
        /^\.\w+$/.test(ending) && alike.every(({ name }) => this.#entered.has(childOf(folder, name)))
      )
      .map(([ending]) => ending);
  }

  #sortFolder(path: string, { isListed }: Access): void {
    if (isListed) {
      const taken = this.#takenFrom(path);
      this.findings.add({ kind: "listing", name: listingName(path, taken) });
      // They are in no listing, so the result would outlast them.
      for (const name of this.#view.leftoversIn(path, taken[0] === ALL)) {
        if (!this.touched.get(name)?.isRead) this.findings.add({ kind: "read", name, met: "any", isGlimpse: true });
      }
    } else if (!this.#entered.has(path) && !this.#filled.has(path) && path !== "." && this.#view.shows(path, true)) {
      const isForOutputs = this.world.plan.producers.touching(path).length > 0;
      if (!isForOutputs) this.findings.add({ kind: "read", name: path, met: "any", isGlimpse: true });
    }
  }

  #sortAbsent(path: string): void {
    const { plan } = this.world;
    const products = plan.producers.touching(path);
    const isFolder = products.some(({ spec }) => spec.path === path ? spec.isFolder : spec.path.startsWith(`${path}/`));
    // Such a folder is made for whichever of its files comes first.
    if (!isFolder) this.findings.add({ kind: "read", name: path, met: "absent", isGlimpse: true });
    else if (!products.some(({ node }) => node === this.task.node)) {
      this.findings.add({ kind: "listing", name: listingName(path, [ALL]) });
    }
  }

  sort(path: string, access: Access): void {
    const { world: { disk, cache }, findings, effects } = this;
    const { before, stamp, isRead, isLookedUp } = access;
    if (before === "other" || this.#isIgnored(path, access)) return;
    if (isOutputOf(this.world, this.task, path)) {
      if (before === "folder" && access.isListed) findings.add({ kind: "listing", name: listingName(path, []) });
      return;
    }
    const database = this.task.node.policy.writes && databaseAt(disk, path, this.touched);
    if (database) return findings.add({ kind: "database", name: database });
    if (isIdleCompanion(disk, path)) {
      // While another connection is open, its commits are in the log alone.
      if (path.endsWith("-wal")) findings.add({ kind: "state", name: path });
      return;
    }
    const now = disk.stat(path);
    const noted = cache.byproducts.get(path);
    const wasOwn = noted?.step === this.#id && noted.stamp === stamp && before !== "absent";
    // A file that was opened for writing may still be as it was.
    const isWritten = access.write !== undefined && !(stamp && now && stampOf(now) === stamp);
    const isInMade = () =>
      ancestorsOf(path).some((folder) => {
        const outer = this.touched.get(folder);
        return outer?.before === "absent" && outer.write !== undefined;
      });
    if (isWritten ? before === "absent" || wasOwn || (noted && !isRead) : wasOwn && before !== "folder") {
      if (path[0] === "/") return;
      if (now || noted) effects.byproducts.push(path);
      if (now?.kind === "file" && (isRead || isLookedUp)) findings.add({ kind: "state", name: path });
      if (wasOwn && before === "file" && (isRead || (isLookedUp && !isWritten))) effects.state.push(path);
    } else if (isWritten) {
      if (!isRead || isInGit(path) || path.startsWith("../")) return;
      findings.add({ kind: "read", name: path, met: "any" });
      findings.hasEdited = true;
      if (now?.kind === "file") effects.foreign.push(path);
    } else if (isInMade() || this.#hasStrayedInto(path)) return;
    else if (before === "absent") this.#sortAbsent(path);
    else if (before === "folder" || (access.isListed && before === "link")) this.#sortFolder(path, access);
    else {
      findings.add({ kind: "read", name: path, met: stamp ?? "any", isGlimpse: !isRead });
      if (isRead && noted && noted.stamp === stamp) effects.borrowed.push(path);
    }
  }
}

/** Adds the findings that follow from `findings.touched`. */
export function sortTouched({ world, task, declared, findings }: Subject): SideEffects {
  const sorter = new Sorter(world, task, findings.touched, findings);
  for (const [path, access] of findings.touched) {
    if (!declared.has(path) || access.isListed) {
      ifAllowed(() => (world.disk.follow(path), sorter.sort(path, access)), undefined);
    }
  }
  return sorter.effects;
}

/** The programs outside the root. One that is on PATH goes by its name, which another machine may find elsewhere. */
export function addPrograms({ world, task, findings }: Subject, { programs, accesses }: Observation): void {
  const { disk } = world;
  const seen = new Set<string>();
  for (const program of programs) {
    const real = disk.resolve(canonical(disk.root, program));
    if (seen.has(real) || accesses.get(disk.absolute(real))?.write || disk.stat(real)?.kind !== "file") continue;
    seen.add(real);
    const near = inRepository(disk.root, real) ?? real;
    if (!isOutside(real) || (near[0] !== "/" && findings.touched.has(near))) {
      // It may lie among litter, as what cargo has built does.
      if (isLitter(disk, near) && !world.cache.byproducts.get(near)) {
        findings.add({ kind: "program", name: `./${near}` });
      }
      continue;
    }
    const word = program.slice(program.lastIndexOf("/") + 1);
    const onPath = task.node.command && findProgram(disk, task.node, word);
    const name = onPath && disk.resolve(onPath) === real
      ? word
      : canonical(disk.root, program).replace(/^(?!\/)/, "./");
    findings.add({ kind: "program", name });
  }
}

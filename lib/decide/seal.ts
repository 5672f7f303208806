import type { Disk } from "../disk/disk.ts";
import { expand } from "../disk/expand.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import { outputSpecsOf } from "../workspace/outputs.ts";
import type { DiscoveredKind, Fact } from "../store/result.ts";
import { isSettled, type Stat } from "../disk/stat.ts";
import type { Task } from "../graph/task.ts";
import { NONE } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import { type Ingredients, ingredientsOf } from "./ingredients.ts";
import { locateProgram } from "./programs.ts";
import type { Session } from "../run/session.ts";

// A seal is a fingerprint of a step's ingredients and of the stat data of all its files, taken when their contents were
// found to be as recorded. While it holds, the step is fresh, with nothing to hash and no record to read.

class Sealer {
  readonly print = new Fingerprint();
  isSettled = true;

  constructor(readonly disk: Disk, readonly moment: number) {}

  #addStat(stat: Stat | undefined): void {
    if (!stat || stat.kind === "folder") return void this.print.number(stat ? -1 : -2);
    this.print.number(stat.size).number(stat.mtime).number(stat.ctime).number(stat.inode).number(stat.mode);
    if (!isSettled(stat, this.moment)) this.isSettled = false;
  }

  addFile(path: string): void {
    const stat = this.disk.stat(path);
    this.print.text(path);
    this.#addStat(stat);
    if (stat?.kind === "link") this.#addStat(this.disk.follow(path));
  }
}

function joinNames(discovered: readonly Fact[]): string {
  return discovered.map(([kind, name]) => kind[0] + name).join("\0");
}

/** Each name starts with the first letter of its kind. */
function splitNames(joined: string): readonly string[] {
  return joined === "" ? NONE : joined.split("\0");
}

/** The files of some kinds that a step was found to depend on when it last ran. */
export function discoveredFilesOf(session: Session, task: Task, kinds: readonly DiscoveredKind[]): readonly string[] {
  const joined = task.node.isCached && session.cache.records.summaries.get(session.ids.of(task))?.discovered;
  if (!joined) return NONE;
  return splitNames(joined).filter((name) => kinds.some((kind) => kind[0] === name[0]) && !/^p[^/]+$/.test(name))
    .map((name) => canonical(session.disk.root, name.slice(1)));
}

function sealOf(session: Session, task: Task, ingredients: Ingredients, discovered: string, moment: number): number {
  const sealer = new Sealer(session.disk, moment);
  const { print } = sealer;
  const { node } = task;
  for (const fact of ingredients.facts) print.text(fact[0]).text(fact[1]).text(fact[2]);
  if (ingredients.shared) print.number(ingredients.shared.fingerprint);
  for (const path of ingredients.inputs.paths) sealer.addFile(path);
  print.number(ingredients.inputs.shadowed.length);
  for (const [, path] of ingredients.tools) sealer.addFile(path ?? "\0");
  for (const name of splitNames(discovered)) {
    if (name[0] === "s") print.text(session.settings.describe(task, name.slice(1)));
    else if (name[0] === "p") sealer.addFile(locateProgram(session.disk, node, name.slice(1)) ?? "\0");
    else sealer.addFile(name.slice(1));
  }
  for (const spec of outputSpecsOf(node)) {
    for (const path of expand(session.disk, spec, node.outputExcludes, "outputs")) sealer.addFile(path);
  }
  return sealer.isSettled ? print.finish() : 0;
}

export function isSealed(session: Session, task: Task): boolean {
  const summary = session.cache.records.summaries.get(session.ids.of(task));
  if (!summary?.seal) return false;
  return sealOf(session, task, ingredientsOf(session, task), summary.discovered, Infinity) === summary.seal;
}

/** Notes what a step has discovered, for the next run's edges and for its seal. */
export function noteDiscovered(session: Session, task: Task, discovered: readonly Fact[], millis?: number): void {
  const change = {
    seal: 0,
    discovered: joinNames(discovered),
    ...millis !== undefined && { millis: Math.ceil(millis) },
  };
  session.cache.records.updateSummary(session.ids.of(task), change);
}

/** The seal of a step as its files are now, or 0 if one changed too shortly before `moment` to be trusted. */
export function takeSeal(
  session: Session,
  task: Task,
  ingredients: Ingredients,
  discovered: readonly Fact[],
  moment: number,
) {
  const names = joinNames(discovered);
  return { seal: sealOf(session, task, ingredients, names, moment), discovered: names };
}

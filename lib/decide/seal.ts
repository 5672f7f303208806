// A seal is a fingerprint of a step's ingredients and of the stat data of all its files, taken when their contents were
// found to be as recorded. While it holds, the step is fresh, with nothing to hash and no record to read.
import type { Disk } from "../disk/disk.ts";
import { isSettled, type Stat } from "../disk/stat.ts";
import type { Task } from "../graph/task.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import { DISCOVERED_KINDS, type DiscoveredKind, type Fact } from "../store/result.ts";
import { NONE } from "../util/collections.ts";
import { outputSpecsOf } from "../workspace/outputs.ts";
import { DISCOVERED, type Sealer } from "./facts.ts";
import { type Ingredients, ingredientsOf } from "./ingredients.ts";
import { needsObservation } from "./reads/observing.ts";
import { outputsOf, type World } from "./world.ts";

class StatSealer implements Sealer {
  readonly print = new Fingerprint();
  holds = true;

  constructor(readonly disk: Disk, readonly moment: number) {}

  #addStat(stat: Stat | undefined): void {
    if (!stat || stat.kind === "folder") return void this.print.number(stat ? -1 : -2);
    this.print.number(stat.size).number(stat.mtime).number(stat.ctime).number(stat.inode).number(stat.mode);
    if (!isSettled(stat, this.moment)) this.refuse();
  }

  addFile(path: string): void {
    const stat = this.disk.stat(path);
    this.print.text(path);
    this.#addStat(stat);
    if (stat?.kind === "link") this.#addStat(this.disk.follow(path));
  }

  addText(text: string): void {
    this.print.text(text);
  }

  refuse(): void {
    this.holds = false;
  }
}

const BY_LETTER = new Map(DISCOVERED_KINDS.map((kind) => [DISCOVERED[kind].letter, kind]));

/** Discovered facts as a step's summary has them: each name after the letter of its kind, joined by NUL. */
export function summarize(discovered: readonly Fact[]): string {
  return discovered.map(([kind, name]) => DISCOVERED[kind as DiscoveredKind].letter + name).join("\0");
}

type Named = readonly [kind: DiscoveredKind, name: string];

function namesIn(summary: string | undefined): readonly Named[] {
  return summary ? summary.split("\0").map((text) => [BY_LETTER.get(text[0]!)!, text.slice(1)]) : NONE;
}

/** What a step was found to depend on when it last succeeded. */
export function discoveredNamesOf({ cache, ids }: Pick<World, "cache" | "ids">, task: Task): readonly Named[] {
  return task.node.isCached
    ? namesIn(cache.states.summaries.get(ids.of(task))?.discovered).filter(([kind]) => kind)
    : NONE;
}

function sealOf(world: World, task: Task, ingredients: Ingredients, discovered: string, moment: number): number {
  const sealer = new StatSealer(world.disk, moment);
  const { print } = sealer;
  for (const fact of ingredients.facts) print.text(fact[0]).text(fact[1]).text(fact[2]);
  if (ingredients.shared) print.number(ingredients.shared.fingerprint);
  for (const path of ingredients.inputs.paths) sealer.addFile(path);
  print.number(ingredients.inputs.amongOutputs.length);
  for (const [, path] of ingredients.tools) sealer.addFile(path ?? "\0");
  const names = namesIn(discovered);
  for (const [kind, name] of names) DISCOVERED[kind]?.seal(world, task, name, sealer);
  if (!names.some(([kind]) => kind === "observed") && needsObservation(world, task, ingredients.facts)) sealer.refuse();
  const specs = outputSpecsOf(task.node);
  const areFiles = specs.every(({ path, isGlob }) => !isGlob && world.disk.stat(path)?.kind === "file");
  if (areFiles) { for (const { path } of specs) sealer.addFile(path); }
  else for (const path of outputsOf(world, task).list()) sealer.addFile(path);
  return sealer.holds && !ingredients.opaque ? print.finish() : 0;
}

export function isSealed(world: World, task: Task): boolean {
  const summary = world.cache.states.summaries.get(world.ids.of(task));
  if (!summary?.seal) return false;
  return sealOf(world, task, ingredientsOf(world, task), summary.discovered, Infinity) === summary.seal;
}

/** The seal of a step as its files are now, or 0 if one changed too shortly before `moment` to be trusted. */
export function takeSeal(world: World, task: Task, ingredients: Ingredients, facts: readonly Fact[], moment: number) {
  const discovered = summarize(facts);
  return { seal: sealOf(world, task, ingredients, discovered, moment), discovered };
}

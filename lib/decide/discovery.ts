// After a run: what the step has turned out to depend on, and whether its inputs held still meanwhile.
import type { Disk } from "../disk/disk.ts";
import { changedSince, isSettled, sameStat } from "../disk/stat.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { MISSING, sight } from "../store/digests.ts";
import type { DiscoveredKind, Fact } from "../store/result.ts";
import { messageOf, StepError } from "../util/errors.ts";
import { canonical } from "../util/paths.ts";
import type { Collected } from "../workspace/collect.ts";
import { parseDepfile } from "./depfile.ts";
import { currentFact } from "./facts.ts";
import { findInputs } from "./inputs.ts";
import type { Assessment } from "./key.ts";
import { laterProgramsOf } from "./programs.ts";
import type { World } from "./world.ts";

/** `cwd` is where the command that wrote it started. */
export function readDepfile(disk: Disk, file: string, cwd: string): string[] {
  try {
    const names = parseDepfile(Deno.readTextFileSync(disk.absolute(file)));
    return names.map((name) => resolveDependency(disk.root, name[0] === "/" ? name : `${cwd}/${name}`));
  } catch (error) {
    throw new StepError(`the depfile ${file} cannot be read: ${messageOf(error)}`);
  }
}

export function readDepfiles({ disk }: World, { command }: Node): string[] {
  return (command?.depfiles ?? []).flatMap((file) => readDepfile(disk, file, command!.cwd));
}

/** A compiler's `link/../name` means what the system makes of it, which dropping both parts may not give. */
function resolveDependency(root: string, path: string): string {
  const [, folder, rest] = /^(.*[^./]\.*\/(?:.*\/)?\.\.)\/(.*)$/.exec(path) ?? [];
  if (folder === undefined) return canonical(root, path);
  try {
    const real = Deno.realPathSync(folder[0] === "/" ? folder : `${root}/${folder}`);
    return canonical(root, `${real}/${rest}`);
  } catch {
    return canonical(root, path);
  }
}

export function isOutputOf({ plan }: World, task: Task, path: string): boolean {
  return plan.producers.holding(path).some(({ node }) => node === task.node);
}

async function hasChanged(
  world: World,
  [before, content, isTool]: Assessment["sightings"][number],
  moment: number,
) {
  const now = sight(world.disk, before.path);
  if (before.stat?.kind === "folder" && now.stat?.kind === "folder") return false;
  const pairs = (["stat", "target"] as const).map((side) => [before[side], now[side]] as const)
    .filter(([old]) => old?.kind !== "folder");
  if (pairs.every(([old, fresh]) => sameStat(old, fresh) && (!old || isSettled(old, moment)))) return false;
  // A new mtime counts even with the old content, which may have been different in between. A hard link sets only ctime.
  if (pairs.some(([old, fresh]) => old?.mtime !== fresh?.mtime || old?.inode !== fresh?.inode)) return true;
  return await world.cache.digests.contentOf(now, isTool) !== content;
}

function changedUnder({ name }: Task, path: string): string {
  return `${path} changed while ${name} was running`;
}

/** A sentence on an input that is not what the key says, since it changed while the step was running. */
async function findChangedInput(
  world: World,
  task: Task,
  assessment: Assessment,
): Promise<string | undefined> {
  const [before, now] = [assessment.ingredients.inputs.paths, findInputs(world, task, "all").paths];
  if (before.length !== now.length || before.some((path, at) => path !== now[at])) {
    return changedUnder(task, [...new Set(before).symmetricDifference(new Set(now))][0] ?? before[0]!);
  }
  for (const sighting of assessment.sightings) {
    const isOwnProduct = sighting[2] && isOutputOf(world, task, sighting[0].path);
    if (!isOwnProduct && await hasChanged(world, sighting, assessment.moment)) {
      return changedUnder(task, sighting[0].path);
    }
  }
}

/** What a run has shown. */
export interface Evidence {
  /** The files that the step read beside its declared inputs, each with how that is known. */
  readonly reads: ReadonlyMap<string, "depfile" | "read">;
  readonly collected: Collected;
  readonly startedAt: number;
  /** When each step of this run that wrote something finished. */
  readonly finishedAt: ReadonlyMap<Node, number>;
}

/** Whether a file that was not looked at beforehand may have changed since `since`. */
function mayHaveChanged(world: World, path: string, since: number, { finishedAt }: Evidence): boolean {
  // What another step wrote just before is told from a later change by when that step finished.
  const finishes = world.plan.producers.holding(path).map(({ node }) => finishedAt.get(node) ?? Infinity);
  const moment = finishes.length > 0 && Math.max(...finishes) <= since ? since + 11 : since;
  return [false, true].map((followLinks) => world.disk.statNow(path, followLinks))
    .some((stat) => stat && changedSince(stat, moment));
}

/** A formatter changes its inputs and makes nothing. Where a step makes files too, the change may be someone else's. */
function findDisturbed({ ingredients }: Assessment, { entries, edited, disturbed, isObserved }: Collected) {
  const makesFiles = entries.some(({ kind }) => kind !== "folder");
  return disturbed[0] ??
    edited.find((path) => !isObserved && makesFiles && ingredients.inputs.amongOutputs.includes(path));
}

/** The facts to store with a result, or else a sentence on a file that did not hold still. */
export async function discover(world: World, task: Task, assessment: Assessment, evidence: Evidence) {
  const { reads, collected, startedAt } = evidence;
  const disturbed = findDisturbed(assessment, collected);
  const changed = disturbed ? changedUnder(task, disturbed) : await findChangedInput(world, task, assessment);
  if (changed) return changed;
  const facts: Fact[] = [];
  const add = async (kind: DiscoveredKind, name: string) =>
    facts[facts.length] = await currentFact(world, task, kind, name);
  const declared = reads.size > 0 ? new Set(assessment.ingredients.inputs.paths) : undefined;
  for (const [path, kind] of reads) {
    if (declared!.has(path) || isOutputOf(world, task, path)) continue;
    const isGone = (await add(kind, path))[2] === MISSING;
    if (isGone || mayHaveChanged(world, path, startedAt, evidence)) return changedUnder(task, path);
  }
  for (const [name, path] of laterProgramsOf(world, task)) {
    if (assessment.ingredients.tools.some((tool) => tool[1] === path) || isOutputOf(world, task, path)) continue;
    // It counts as it is now, since the command may have made it: `cc test.c && ./a.out`.
    await add("program", name);
  }
  for (const [path, loadedAt] of task.node.command ? [] : world.captured.findLateModules()) {
    await add("module", path);
    if (mayHaveChanged(world, path, loadedAt, evidence)) return `${path} changed after it was imported`;
  }
  for (const path of collected.existing) await add("existing", path);
  // If ninja runs such an edge, its other files may change while its outputs come out the same.
  for (const { path, kind } of task.node.edge && collected.isUnrepeatable ? collected.entries : []) {
    if (kind === "file") await add("time", path);
  }
  if (!task.node.command) { for (const fact of world.settings.tablesUsedBy(task)) facts.push(["table", ...fact]); }
  for (const name of world.settings.namesReadBy(task)) await add("setting", name);
  return facts;
}

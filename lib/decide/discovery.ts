import { parseDepfile } from "./depfile.ts";
import { MISSING, sight } from "../store/digests.ts";
import type { Fact } from "../store/result.ts";
import { changedSince, isSettled, sameStat } from "../disk/stat.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { messageOf } from "../util/errors.ts";
import { canonical } from "../util/paths.ts";
import { StepError } from "../runners/events.ts";
import { findInputs } from "./inputs.ts";
import { laterProgramsOf } from "./programs.ts";
import { type Assessment, rediscover } from "./rebuilder.ts";
import type { Session } from "../run/session.ts";

export function readDepfiles({ disk }: Session, { command }: Node): string[] {
  return (command?.depfiles ?? []).flatMap((file) => {
    try {
      const names = parseDepfile(Deno.readTextFileSync(disk.absolute(file)));
      return names.map((name) => resolveDependency(disk.root, name[0] === "/" ? name : `${command!.cwd}/${name}`));
    } catch (error) {
      throw new StepError(`the depfile ${file} cannot be read: ${messageOf(error)}`);
    }
  });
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

export function isOutputOf({ plan }: Session, task: Task, path: string): boolean {
  return plan.producers.holding(path).some(({ node }) => node === task.node);
}

async function hasChanged(
  session: Session,
  [before, content, isTool]: Assessment["sightings"][number],
  moment: number,
) {
  const now = sight(session.disk, before.path);
  if (before.stat?.kind === "folder" && now.stat?.kind === "folder") return false;
  const pairs = (["stat", "target"] as const).map((side) => [before[side], now[side]] as const)
    .filter(([old]) => old?.kind !== "folder");
  if (pairs.every(([old, fresh]) => sameStat(old, fresh) && (!old || isSettled(old, moment)))) return false;
  // A new mtime counts even with the old content, which may have been different in between. A hard link sets only ctime.
  if (pairs.some(([old, fresh]) => old?.mtime !== fresh?.mtime || old?.inode !== fresh?.inode)) return true;
  return await session.cache.digests.contentOf(now, isTool) !== content;
}

function changedUnder({ name }: Task, path: string): string {
  return `${path} changed while ${name} was running`;
}

/** A sentence on an input that is not what the key says, since it changed while the step was running. */
export async function findChangedInput(
  session: Session,
  task: Task,
  assessment: Assessment,
): Promise<string | undefined> {
  const [before, now] = [assessment.ingredients.inputs.paths, findInputs(session, task, "all").paths];
  if (before.length !== now.length || before.some((path, at) => path !== now[at])) {
    return changedUnder(task, [...new Set(before).symmetricDifference(new Set(now))][0] ?? before[0]!);
  }
  for (const sighting of assessment.sightings) {
    const isOwnProduct = sighting[2] && isOutputOf(session, task, sighting[0].path);
    if (!isOwnProduct && await hasChanged(session, sighting, assessment.moment)) {
      return changedUnder(task, sighting[0].path);
    }
  }
}

/** Whether a file that was not looked at beforehand may have changed since the step started. */
function mayHaveChanged(session: Session, path: string, startedAt: number): boolean {
  // What another step wrote just before is told from a later change by when that step finished.
  const finishes = session.plan.producers.holding(path).map(({ node }) => session.finishedAt.get(node) ?? Infinity);
  const moment = finishes.length > 0 && Math.max(...finishes) <= startedAt ? startedAt + 11 : startedAt;
  return [false, true].map((followLinks) => session.disk.statNow(path, followLinks))
    .some((stat) => stat && changedSince(stat, moment));
}

/** What the step has turned out to depend on, or else a sentence on a file that did not hold still. */
export async function discover(
  session: Session,
  task: Task,
  assessment: Assessment,
  found: { dependencies: readonly string[]; bystanders: readonly string[]; startedAt: number },
): Promise<Fact[] | string> {
  const facts: Fact[] = [];
  const declared = found.dependencies.length > 0 ? new Set(assessment.ingredients.inputs.paths) : undefined;
  for (const path of new Set(found.dependencies)) {
    if (declared!.has(path) || isOutputOf(session, task, path)) continue;
    const fact = await rediscover(session, task, ["depfile", path]);
    if (fact[2] === MISSING || mayHaveChanged(session, path, found.startedAt)) return changedUnder(task, path);
    facts.push(fact);
  }
  for (const [name, path] of laterProgramsOf(session, task)) {
    if (assessment.ingredients.tools.some((tool) => tool[1] === path) || isOutputOf(session, task, path)) continue;
    // It counts as it is now, since the command may have made it: `cc test.c && ./a.out`.
    facts.push(await rediscover(session, task, ["program", name]));
  }
  for (const [path, loadedAt] of task.node.command ? [] : session.surroundings.findLateModules()) {
    facts.push(await rediscover(session, task, ["module", path]));
    if (mayHaveChanged(session, path, loadedAt)) return `${path} changed after it was imported`;
  }
  for (const path of found.bystanders) facts.push(await rediscover(session, task, ["bystander", path]));
  for (const name of session.settings.namesReadBy(task)) facts.push(await rediscover(session, task, ["setting", name]));
  return facts;
}

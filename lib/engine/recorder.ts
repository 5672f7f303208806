import { parseDepfile } from "../cache/depfile.ts";
import { MISSING, sight, type Sighting } from "../cache/digests.ts";
import type { Outputs } from "../cache/outputs.ts";
import { restore } from "../cache/restore.ts";
import type { Fact, LastRun, Result } from "../cache/result.ts";
import { changedSince, isSettled, sameStat } from "../cache/stat.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { messageOf } from "../util/errors.ts";
import { canonical } from "../util/paths.ts";
import { StepError } from "./events.ts";
import { writerOf } from "./identities.ts";
import { findInputs } from "./inputs.ts";
import { type Assessment, rediscover, takesEarlierResults } from "./rebuilder.ts";
import { noteDiscovered } from "./seal.ts";
import type { Session } from "./session.ts";
import { isShared } from "./sharing.ts";

function builderOf({ scope }: Node): string {
  while (scope.caller && scope.exportName === undefined) scope = scope.caller;
  return scope.exportName ?? "";
}

const sweptFamilies = new WeakMap<Session, Set<string>>();

/** Erases the records that a step without outputs had under other ids, since its run makes them untrue. */
function forgetFormerSelves(session: Session, task: Task): void {
  const { ids, cache: { records } } = session;
  const swept = sweptFamilies.get(session) ?? new Set();
  const family = ids.familyOf(task);
  const former = [...records.idsNamed(task.name), ...swept.has(family) ? [] : records.idsStartingWith(family)];
  for (const id of former) if (!ids.all.has(id)) records.forgetStep(id);
  sweptFamilies.set(session, swept.add(family));
}

export function hasRecord({ namesFiles, policy }: Node): boolean {
  return namesFiles || policy.cache === true;
}

/** Replaces a step's last run before it acts, so that no crash can leave a record that it has made untrue. */
export function recordStart(session: Session, task: Task, run: LastRun | undefined): void {
  const { node } = task;
  const { records, stamps, isWritable } = session.cache;
  const hadSuccess = node.outputs.length === 0 && hasRecord(node) && records.lastRun(session.ids.of(task))?.success;
  if (hasRecord(node)) records.saveLastRun(session.ids.of(task), run);
  if (hasRecord(node) && node.outputs.length === 0) forgetFormerSelves(session, task);
  if (node.policy.writes) stamps.renew(writerOf(node), node.policy.writes);
  if (!hasRecord(node) && !node.policy.writes) return;
  if (!records.commit() && isWritable && records.isOnDisk && (hadSuccess || node.policy.writes)) {
    throw new StepError(".flowcache cannot be written, so it would go on saying that this step is up to date");
  }
}

export function recordSuccess(session: Session, task: Task, assessment: Assessment, result: Result, millis?: number) {
  const { records } = session.cache;
  const { key, facts, last } = assessment;
  const id = session.ids.of(task);
  if (last?.success) records.markUsed(last.success.key, last.success.result);
  records.saveLastRun(id, { owned: result.outputs, success: { key, facts, result } });
  records.saveOrigin({ id, name: task.name, builder: builderOf(task.node), outputs: task.node.outputs });
  noteDiscovered(session, task, result.discovered, millis);
  if (millis === undefined) records.markUsed(key, result);
  else if (takesEarlierResults(task.node)) {
    records.saveResult(key, result);
    if (isShared(task.node)) session.options.remote?.upload(session.cache, key, result);
  }
  session.unsealed.push(task);
}

/** Puts a stored result in place and records that. False if it cannot be done. */
export async function adopt(session: Session, task: Task, assessment: Assessment, outputs: Outputs, result: Result) {
  const { records } = session.cache;
  const id = session.ids.of(task);
  const last = records.lastRun(id);
  const hasOpenSet = result.outputs.some((entry) => entry.kind === "folder") ||
    outputs.specs.some((spec) => spec.isGlob);
  if (hasOpenSet) {
    const owned = last?.owned ?? [];
    records.saveLastRun(id, { owned, unfinished: last?.unfinished ?? { token: "", before: outputs.snapshot(owned) } });
    records.commit();
  }
  const isRestored = await restore(outputs, result, last).catch((error) => {
    session.warn(task, `its outputs could not be restored (${messageOf(error)})`);
    return false;
  });
  const isAsRecorded = !hasOpenSet && last?.success?.key === assessment.key &&
    JSON.stringify(last.success.result) === JSON.stringify(result);
  if (isRestored && isAsRecorded) session.unsealed.push(task);
  else if (isRestored) recordSuccess(session, task, assessment, result);
  else records.saveLastRun(id, { owned: [...last?.owned ?? [], ...result.outputs] });
  records.commitIfDue();
  return isRestored;
}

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

/** An input that is not what the key says, since it changed while the step was running. */
export async function findChangedInput(
  session: Session,
  task: Task,
  assessment: Assessment,
): Promise<string | undefined> {
  const [before, now] = [assessment.ingredients.inputs.paths, findInputs(session, task, "all").paths];
  if (before.length !== now.length || before.some((path, at) => path !== now[at])) {
    return [...new Set(before).symmetricDifference(new Set(now))][0] ?? before[0];
  }
  for (const sighting of assessment.sightings) {
    const isOwnProduct = sighting[2] &&
      session.plan.producers.holding(sighting[0].path).some(({ node }) => node === task.node);
    if (!isOwnProduct && await hasChanged(session, sighting, assessment.moment)) return sighting[0].path;
  }
}

/** Whether a file from the depfile, which was not looked at beforehand, may have changed since the step started. */
function mayHaveChanged(session: Session, { path, stat, target }: Sighting, startedAt: number): boolean {
  // What another step wrote just before is told from a later change by when that step finished.
  const finishes = session.plan.producers.holding(path).map(({ node }) => session.finishedAt.get(node) ?? Infinity);
  const moment = finishes.length > 0 && Math.max(...finishes) <= startedAt ? startedAt + 11 : startedAt;
  return [stat, target].some((found) => found && changedSince(found, moment));
}

/** What the step has turned out to depend on, or else the path of a file that did not hold still. */
export async function discover(
  session: Session,
  task: Task,
  assessment: Assessment,
  found: { dependencies: readonly string[]; bystanders: readonly string[]; startedAt: number },
): Promise<Fact[] | string> {
  const facts: Fact[] = [];
  const declared = found.dependencies.length > 0 ? new Set(assessment.ingredients.inputs.paths) : undefined;
  for (const path of new Set(found.dependencies)) {
    if (declared!.has(path) || session.plan.producers.holding(path).some(({ node }) => node === task.node)) continue;
    const fact = await rediscover(session, task, ["depfile", path]);
    const { disk } = session;
    const now = { path, stat: disk.statNow(path), target: disk.statNow(path, true) };
    if (fact[2] === MISSING || mayHaveChanged(session, now, found.startedAt)) return path;
    facts.push(fact);
  }
  for (const path of found.bystanders) facts.push(await rediscover(session, task, ["bystander", path]));
  for (const name of session.settings.namesReadBy(task)) facts.push(await rediscover(session, task, ["setting", name]));
  return facts;
}

import type { Outputs } from "../workspace/outputs.ts";
import { restore } from "../workspace/restore.ts";
import type { LastRun, Result } from "../store/result.ts";
import type { Node } from "../graph/node.ts";
import type { Scope } from "../graph/scope.ts";
import type { Task } from "../graph/task.ts";
import { remember } from "../util/collections.ts";
import { messageOf } from "../util/errors.ts";
import { StepError } from "../runners/events.ts";
import { writerOf } from "../decide/identities.ts";
import { type Assessment, takesEarlierResults } from "../decide/rebuilder.ts";
import { noteDiscovered } from "../decide/seal.ts";
import type { Session } from "./session.ts";
import { isShared } from "./sharing.ts";

/** The call of the exported builder that a step is in, or else the module level. */
function builderOf({ scope }: Node): Scope {
  while (scope.caller && scope.exportName === undefined) scope = scope.caller;
  return scope;
}

/** The families and builders whose former steps a run has forgotten. */
const swept = new WeakMap<Session, Set<string>>();

/** Erases the records that a step without outputs had under other ids, since its run makes them untrue. */
function forgetFormerSelves(session: Session, task: Task): void {
  const { ids, cache: { records } } = session;
  const done = remember(swept, session, () => new Set<string>());
  const isFirst = (name: string) => done.size < done.add(name).size;
  const [family, { exportName, args }] = [ids.familyOf(task), builderOf(task.node)];
  const former = [
    ...records.idsWithoutOutputs("name", task.name),
    ...isFirst(family) ? records.idsStartingWith(family) : [],
    // An edit can change both a step's name and its family. What its builder no longer declares may be that step.
    ...exportName && args.length === 0 && isFirst(exportName) ? records.idsWithoutOutputs("builder", exportName) : [],
  ];
  for (const id of former) if (!ids.all.has(id)) records.forgetStep(id);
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

/** Without `millis`, the result was restored. */
export function recordSuccess(
  session: Session,
  task: Task,
  assessment: Assessment,
  result: Result,
  { millis, found }: { millis?: number; found?: LastRun["found"] } = {},
) {
  const { records } = session.cache;
  const { key, facts, last } = assessment;
  const id = session.ids.of(task);
  if (last?.success) records.markUsed(last.success.key, last.success.result);
  records.saveLastRun(id, { owned: result.outputs, found, success: { key, facts, result } });
  records.saveOrigin({
    id,
    name: task.name,
    builder: builderOf(task.node).exportName ?? "",
    outputs: task.node.outputs,
  });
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
  // What is gone from the disk needs no copy any more.
  const kept = last?.found?.filter(([path]) => session.disk.stat(path));
  const found = kept?.length ? kept : undefined;
  const hasOpenSet = result.outputs.some((entry) => entry.kind === "folder") ||
    outputs.specs.some((spec) => spec.isGlob);
  if (hasOpenSet) {
    const owned = last?.owned ?? [];
    records.saveLastRun(id, {
      owned,
      found,
      unfinished: last?.unfinished ?? { token: "", before: outputs.snapshot(owned) },
    });
    records.commit();
  }
  const isRestored = await restore(outputs, result, last).catch((error) => {
    session.warn(task, `its outputs could not be restored (${messageOf(error)})`);
    return false;
  });
  const isAsRecorded = !hasOpenSet && last?.success?.key === assessment.key &&
    last.success.result === result;
  if (isRestored && isAsRecorded) session.unsealed.push(task);
  else if (isRestored) recordSuccess(session, task, assessment, result, { found });
  else records.saveLastRun(id, { owned: [...last?.owned ?? [], ...result.outputs], found });
  records.commitIfDue();
  return isRestored;
}

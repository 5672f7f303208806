import { removeIfEmpty } from "../workspace/outputs.ts";
import { hasBlobs } from "../workspace/restore.ts";
import type { Task } from "../graph/task.ts";
import { ancestorsOf, isOutside } from "../util/paths.ts";
import { callHook } from "../runners/attempt.ts";
import type { Failure } from "../runners/events.ts";
import { outputsOf } from "./perform.ts";
import { mustRunFirst, recallValues, stopOrphans, valueSourcesOf } from "./preflight.ts";
import { takesEarlierResults } from "../decide/rebuilder.ts";
import { hasRecord, recordStart } from "./recorder.ts";
import { failureOf, setUp } from "./run.ts";
import type { Session } from "./session.ts";

/** Something that undoing a step would destroy, and that the cache cannot bring back. */
export interface Loss {
  readonly task: Task;
  readonly what: string;
}

export interface UndoHooks {
  /** Asked once, before anything is touched, if there is something to lose. */
  confirm(losses: readonly Loss[]): boolean | Promise<boolean>;
}

async function lossesOf(session: Session, task: Task): Promise<Loss[]> {
  const { node } = task;
  if (node.behavior.delete) {
    return [{
      task,
      what: node.policy.writes ? `what it wrote to ${node.policy.writes.join(", ")}` : "what its delete() removes",
    }];
  }
  if (node.outputs.length === 0) return [];
  const outputs = outputsOf(session, task);
  const last = session.cache.records.lastRun(session.ids.of(task));
  const losses: Loss[] = [];
  for (const [path, entry] of outputs.leftovers(last)) {
    if (session.disk.stat(path)?.kind === "folder" || last!.failed) continue;
    if (await outputs.isForeign(path, entry)) losses.push({ task, what: `${path}, which was edited` });
    else if (!last!.success || !takesEarlierResults(node) || !hasBlobs(session.cache, [entry!])) {
      losses.push({ task, what: `${path}, which is not in the cache` });
    }
  }
  return losses;
}

export async function lossesIn(session: Session): Promise<Loss[]> {
  const losses = [];
  for (const task of session.options.selected) losses.push(await lossesOf(session, task));
  return losses.flat();
}

/** Returns whether there was anything to undo. */
async function undoOne(session: Session, task: Task): Promise<boolean> {
  const { node } = task;
  const { records } = session.cache;
  const id = session.ids.of(task);
  const last = hasRecord(node) ? records.lastRun(id) : undefined;
  session.options.memory?.delete(node);
  if (node.behavior.delete) {
    const args = session.values.argsOf(task);
    recordStart(session, task, last && { owned: last.owned, found: last.found });
    await callHook(session, task, (ctx) => node.behavior.delete!(ctx, ...args));
    session.disk.forget();
    return true;
  }
  const outputs = outputsOf(session, task);
  const left = [...outputs.leftovers(last).keys()];
  await outputs.removeLeftovers(last);
  // Folders that flow made for the outputs go with the last of them.
  for (const folder of [...new Set(left.flatMap(ancestorsOf))].sort().reverse()) {
    const wasFound = last!.owned.some((entry) => entry.path === folder && entry.kind === "folder" && entry.found);
    if (!isOutside(folder) && !wasFound && session.disk.statNow(folder)?.kind === "folder") {
      removeIfEmpty(session.disk.absolute(folder));
    }
  }
  if (node.policy.writes) recordStart(session, task, undefined);
  else if (last) records.saveLastRun(id, undefined);
  return left.length > 0;
}

/** Undoes the selected steps in reverse order, up to the first that fails. */
export async function undoSelected(
  session: Session,
  hooks: UndoHooks,
): Promise<"done" | "nothing" | "declined" | Failure> {
  const { selected } = session.options;
  await stopOrphans(session);
  const failure = await setUp(session);
  if (failure) return failure;
  const withDelete = selected.filter(({ node }) => node.behavior.delete);
  await recallValues(session, withDelete, () => false);
  for (const task of withDelete) {
    const unknown = valueSourcesOf(session, task).find((source) => !session.values.has(source));
    if (unknown) throw mustRunFirst(task, unknown, "the value of");
  }

  const losses = await lossesIn(session);
  if (losses.length > 0 && !await hooks.confirm(losses)) return "declined";
  let outcome: "done" | "nothing" = "nothing";
  for (const task of selected.toReversed()) {
    try {
      session.signal.throwIfAborted();
      if (!await undoOne(session, task)) continue;
      session.emit({ type: "undone", task });
      outcome = "done";
    } catch (cause) {
      return failureOf(session, task, cause);
    }
  }
  for (const task of selected) session.values.delete(task);
  session.disk.forget();
  session.cache.records.commit();
  return outcome;
}

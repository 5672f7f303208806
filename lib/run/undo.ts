// `flow delete` and `flow redo`: takes back what steps have done.
import { takesEarlierResults } from "../decide/decision.ts";
import { outputsOf } from "../decide/world.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Task } from "../graph/task.ts";
import { callHook } from "../runners/attempt.ts";
import type { Failure } from "../runners/events.ts";
import { Clearing, lossesAmong } from "../workspace/clearing.ts";
import { adoptLogged } from "../workspace/prepare.ts";
import { closeAll, openAsLastRun } from "./laters.ts";
import { failureOf, mustRunFirst, recallValues, recover, setUp, valueSourcesOf } from "./preflight.ts";
import { hasRecord } from "./recorder.ts";
import type { Session } from "./session.ts";

/** Something that undoing a step would destroy, and that the cache cannot bring back. */
export interface Loss {
  /** The name of the step. */
  readonly name: string;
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
      name: task.name,
      what: node.policy.writes ? `what it wrote to ${node.policy.writes.join(", ")}` : "what its delete() removes",
    }];
  }
  const outputs = outputsOf(session, task);
  await adoptLogged(outputs);
  const status = session.cache.states.get(outputs.id)?.status;
  if (status === "failed") return [];
  const losses = await lossesAmong(session.cache, outputs.own(), status === "succeeded" && takesEarlierResults(node));
  return losses.map(([, what]) => ({ name: task.name, what }));
}

export async function lossesIn(session: Session): Promise<Loss[]> {
  const losses = [];
  for (const task of session.selected) losses.push(await lossesOf(session, task));
  return losses.flat();
}

/** Returns whether there was anything to undo. */
async function undoOne(session: Session, task: Task): Promise<boolean> {
  const { node } = task;
  const { cache } = session;
  session.options.memory?.delete(node);
  if (node.behavior.delete) {
    const args = session.values.argsOf(task);
    session.recorder.start(task);
    await callHook(session, task, (ctx) => node.behavior.delete!(ctx, ...args));
    session.disk.forget();
    return true;
  }
  const outputs = outputsOf(session, task);
  const own = outputs.own();
  const entries = cache.states.successOf(outputs.id)?.result.outputs ?? [];
  const found = entries.filter(({ path, kind }) => kind === "folder" && !own.has(path)).map(({ path }) => path);
  using clearing = new Clearing(cache, (message) => session.warn(task, message));
  await clearing.remove(own);
  clearing.removeEmptyParents([...own.keys()], new Set(found));
  if (node.policy.writes) session.recorder.start(task);
  if (hasRecord(node)) cache.states.reset(outputs.id);
  return own.size > 0;
}

function warnOfUnknownSteps(session: Session, standIn: Task): void {
  const source = valueSourcesOf(session, standIn).find(({ node }) => !node.isCached);
  if (!source) return;
  const advice = "`flow delete --all` removes what they have written.";
  session.warn(standIn, `its steps are not known, since the value of ${source.name} is not kept. ${advice}`);
}

/** Undoes the selected steps in reverse order, up to the first that fails. */
export async function undoSelected(
  session: Session,
  hooks: UndoHooks,
): Promise<"done" | "nothing" | "declined" | Failure> {
  await recover(session);
  await openAsLastRun(session);
  const { selected } = session;
  for (const task of selected.filter(isStandIn)) warnOfUnknownSteps(session, task);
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
  closeAll(session);
  return outcome;
}

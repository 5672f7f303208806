import { MISSING } from "../store/digests.ts";
import { Outputs } from "../workspace/outputs.ts";
import type { Result } from "../store/result.ts";
import type { Task } from "../graph/task.ts";
import { renderScript } from "../shell/render.ts";
import { callHook, executorOf } from "../runners/attempt.ts";
import { type Status, StepError } from "../runners/events.ts";
import { execute } from "./execute.ts";
import { explain, whyNeverCached } from "../decide/explain.ts";
import { assess, type Assessment, freshResult, restorableResults } from "../decide/rebuilder.ts";
import { adopt } from "./recorder.ts";
import { isSealed } from "../decide/seal.ts";
import type { Session } from "./session.ts";
import { fetchResult } from "./sharing.ts";
import type { Slot } from "./slots.ts";

export interface Outcome {
  readonly status: Status;
  readonly reasons?: readonly string[];
  /** When it began to execute, after any wait for a slot. */
  readonly startedAt?: number;
}

export function outputsOf(session: Session, task: Task): Outputs {
  return new Outputs(session.cache, task.node, (message) => session.warn(task, message));
}

/** A command step's text. A value that is not known shows as `<its step>`. */
export function commandOf(session: Session, { node }: Task): string | undefined {
  return node.command && renderScript(node.command.template, session.values.fillingOf(node, true));
}

export function mayUseCache(session: Session, { node }: Task): boolean {
  return node.isCached && !session.options.force && (node.command !== undefined || !session.surroundings.code.isStale);
}

/** The check that needs no waiting, no hashing and no job slot. */
export function isFreshAtAGlance(session: Session, task: Task): boolean {
  const { values, options: { memory, force } } = session;
  if (memory?.holds(task) && !force) {
    values.set(task, memory.get(task.node));
    return true;
  }
  try {
    if (!mayUseCache(session, task) || task.node.behavior.exists || !isSealed(session, task)) return false;
  } catch {
    return false; // The full check meets the same fault, and reports it.
  }
  if (!values.isWanted(task)) return true;
  const result = session.cache.records.lastRun(session.ids.of(task))?.success?.result;
  if (!result || !values.canUse(task, result)) return false;
  values.takeFrom(task, result);
  return true;
}

/** Asks a step whether its result is there already, and if so takes its value. */
export async function alreadyExists(session: Session, task: Task): Promise<boolean> {
  const { behavior } = task.node;
  const args = session.values.argsOf(task);
  if (!await callHook(session, task, (ctx) => behavior.exists!(ctx, ...args))) return false;
  session.values.set(
    task,
    behavior.existing && await callHook(session, task, (ctx) => behavior.existing!(ctx, ...args)),
  );
  return true;
}

export async function reasonsFor(session: Session, task: Task, assessment: Assessment | undefined): Promise<string[]> {
  if (task.node.behavior.exists) return ["its result does not exist"];
  if (!assessment) return [whyNeverCached(task.node)];
  if (session.options.force) return ["the cache is not to be used"];
  const reasons = await explain(session, task, assessment);
  return reasons.length > 0 ? reasons : ["its inputs come in another order, or its code changed while it was loading"];
}

function checkInputsExist({ node }: Task, { sightings }: Assessment): void {
  for (const [{ path }, content, isTool] of sightings) {
    if (content === MISSING && !isTool && node.inputs.some((spec) => spec.path === path)) {
      throw new StepError(`its input ${path} does not exist`);
    }
  }
}

async function restoreFrom(session: Session, task: Task, assessment: Assessment, outputs: Outputs, result: Result) {
  if (!await adopt(session, task, assessment, outputs, result)) return false;
  for (const [stream, text] of result.log) {
    session.emit({ type: "output", task, stream, bytes: Uint8Array.fromBase64(text) });
  }
  session.values.takeFrom(task, result);
  return true;
}

/** Brings one step up to date, by the cheapest way that is right. */
export async function perform(session: Session, task: Task, slot: Slot): Promise<Outcome> {
  const { node } = task;
  if (node.behavior.exists && await alreadyExists(session, task)) return { status: "fresh" };
  const assessment = node.isCached ? await assess(session, task) : undefined;
  if (assessment) checkInputsExist(task, assessment);
  const usesCache = assessment && mayUseCache(session, task) && !node.behavior.exists;
  const fresh = usesCache && await freshResult(session, task, assessment);
  if (fresh) {
    session.values.takeFrom(task, fresh);
    session.cache.records.commitIfDue();
    return { status: "fresh" };
  }

  const reasons = session.options.explain ? await reasonsFor(session, task, assessment) : undefined;
  const outputs = outputsOf(session, task);
  const { remote, jobserver } = session.options;
  if (usesCache) {
    for await (const result of restorableResults(session, task, assessment, outputs)) {
      if (await restoreFrom(session, task, assessment, outputs, result)) return { status: "restored", reasons };
    }
    const result = remote && await fetchResult(session, task, assessment, outputs, slot);
    if (result && await restoreFrom(session, task, assessment, outputs, result)) return { status: "restored", reasons };
  }

  using _tokens = jobserver && !executorOf(session, task).isRemote ? await jobserver.take(node.policy.cpus ?? 1) : null;
  if (!session.mayStart) return { status: "skipped" };
  const startedAt = performance.now();
  session.emit({ type: "start", task, command: commandOf(session, task), reasons });
  await execute(session, task, outputs, assessment);
  return { status: "ran", startedAt };
}

// Carries out the decision on one step.
import { needsObservation } from "../decide/reads/observing.ts";
import { decide, holds } from "../decide/decision.ts";
import { reasonsFor } from "../decide/explain.ts";
import { currentFact } from "../decide/facts.ts";
import type { Assessment } from "../decide/key.ts";
import { outputsOf } from "../decide/world.ts";
import type { Task } from "../graph/task.ts";
import type { Status } from "../runners/events.ts";
import { MISSING } from "../store/digests.ts";
import type { Result } from "../store/result.ts";
import { messageOf, StepError } from "../util/errors.ts";
import { Clearing } from "../workspace/clearing.ts";
import { adoptLogged, snapshotOf } from "../workspace/prepare.ts";
import { restore } from "../workspace/restore.ts";
import { execute, type Executed } from "./execute.ts";
import type { Session } from "./session.ts";
import type { Slot } from "./slots.ts";

export interface Outcome {
  readonly status: Status;
  readonly reasons?: readonly string[];
  /** When it began to execute, after any wait for a slot. */
  readonly startedAt?: number;
  readonly executed?: Executed;
}

function checkInputsExist({ node }: Task, { sightings }: Assessment): void {
  for (const [{ path }, content, isTool] of sightings) {
    if (content === MISSING && !isTool && node.inputs.some((spec) => spec.path === path)) {
      throw new StepError(`its input ${path} does not exist`);
    }
  }
}

/** Puts a stored result in place and records that. False if it cannot be done. */
async function restoreFrom(session: Session, task: Task, assessment: Assessment, result: Result): Promise<boolean> {
  const { records, states } = session.cache;
  const outputs = outputsOf(session, task);
  // After a crash, a file that the step names is known again by that name. One in a folder or glob would not be.
  const isOpenSet = result.outputs.some(({ path }) => !outputs.names(path));
  if (isOpenSet) {
    const { specs, maker: { outputExcludes } } = outputs;
    states.start(outputs.id, { token: "", outputs: specs, outputExcludes, before: await snapshotOf(outputs, false) });
    records.commit();
  }
  using clearing = new Clearing(session.cache, (message) => session.warn(task, message));
  const isRestored = await restore(outputs, clearing, result).catch((error) => {
    session.warn(task, `its outputs could not be restored (${messageOf(error)})`);
    return false;
  });
  const { last } = assessment;
  const isAsRecorded = !isOpenSet && last?.status === "succeeded" && last.result === result;
  if (!isRestored) states.fail(outputs.id);
  else if (isAsRecorded) session.recorder.unsealed.add(task);
  else session.recorder.succeed(task, { assessment, result });
  records.commitIfDue();
  if (!isRestored) return false;
  for (const [stream, text] of result.log) {
    session.emit({ type: "output", task, stream, bytes: Uint8Array.fromBase64(text) });
  }
  session.values.takeFrom(task, result);
  return true;
}

/** Brings a result that fits from the remote cache into the local one. The step's slot is free meanwhile. */
async function fetchResult(session: Session, task: Task, assessment: Assessment, slot: Slot) {
  const { cache, options: { remote } } = session;
  if (!remote?.isUp || !cache.isWritable) return undefined;
  const outputs = outputsOf(session, task);
  // A file that the step left alone counts as there.
  const isComplete = ({ outputs: entries, discovered }: Result) => {
    const paths = new Set([...entries.map(({ path }) => path), ...discovered.map(([, name]) => name)]);
    return (task.node.edge ? task.node.outputs : outputs.specs).every(({ path, isGlob }) => isGlob || paths.has(path));
  };
  const result = await slot.without(() =>
    remote.download(cache, assessment.key, {
      formats: needsObservation(session, task, assessment.ingredients.facts) ? [2] : [1, 2],
      isSafe: (offered) => outputs.covers(offered) && isComplete(offered),
      fits: async (offered) => outputs.canReach(offered) && await holds(session, task, assessment, offered),
      rediscover: ([kind, name]) => currentFact(session, task, kind, name),
    })
  );
  if (result) cache.results.save(assessment.key, result);
  return result;
}

/** Brings one step up to date, by the cheapest way that is right. */
export async function perform(session: Session, task: Task, slot: Slot): Promise<Outcome> {
  const decision = await decide(session, task);
  const { assessment } = decision;
  if (decision.action === "fresh") {
    if (decision.result) session.values.takeFrom(task, decision.result);
    if (assessment?.seal?.seal) session.cache.states.summaries.update(session.ids.of(task), assessment.seal);
    session.cache.records.commitIfDue();
    return { status: "fresh" };
  }
  if (task.node.edge) await adoptLogged(outputsOf(session, task));
  else if (assessment) checkInputsExist(task, assessment);
  const reasons = session.options.explain ? await reasonsFor(session, task, assessment) : undefined;
  const stored = decision.action === "restore"
    ? decision.result
    : decision.mayFetch && await fetchResult(session, task, assessment!, slot);
  if (stored && await restoreFrom(session, task, assessment!, stored)) return { status: "restored", reasons };

  const { jobserver } = session.options;
  const sharesSlots = jobserver && !session.executorOf(task).isRemote;
  using _tokens = sharesSlots ? await jobserver.take(task.node.policy.cpus ?? 1) : null;
  if (!session.mayStart) return { status: "skipped" };
  const startedAt = performance.now();
  session.emit({ type: "start", task, command: session.values.commandOf(task), reasons });
  return { status: "ran", startedAt, executed: await execute(session, task, assessment) };
}

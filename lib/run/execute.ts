import type { Outputs } from "../workspace/outputs.ts";
import type { OutputEntry, Result } from "../store/result.ts";
import { Strays } from "../workspace/strays.ts";
import { encodeValue, NotPlainError } from "../store/value_codec.ts";
import { expand } from "../disk/expand.ts";
import { isExcluded, looksLikeFile } from "../graph/producers.ts";
import { closure, predecessorsOf, successorsOf, type Task } from "../graph/task.ts";
import { messageOf } from "../util/errors.ts";
import { mayEnter } from "../util/glob.ts";
import { holdsSecret } from "../util/secrets.ts";
import { sleep } from "../util/timers.ts";
import { Attempt, executorOf } from "../runners/attempt.ts";
import { discover, findChangedInput, readDepfiles } from "../decide/discovery.ts";
import { StepError } from "../runners/events.ts";
import type { Assessment } from "../decide/rebuilder.ts";
import { hasRecord, recordStart, recordSuccess } from "./recorder.ts";
import type { Session } from "./session.ts";

/** Clears the way. Returns what an incremental step keeps of its last run. */
async function prepareOutputs(session: Session, task: Task, outputs: Outputs): Promise<OutputEntry[]> {
  if (outputs.specs.length === 0) return [];
  const last = session.cache.records.lastRun(session.ids.of(task));
  const kept: OutputEntry[] = [];
  if (task.node.policy.incremental) {
    for (const [path, entry] of outputs.leftovers(last)) {
      if (entry && !await outputs.isForeign(path, entry)) kept.push(entry);
    }
  }
  await outputs.removeLeftovers(last, new Set(kept.map(({ path }) => path)));
  return kept;
}

async function awaitOutputs(session: Session, task: Task, outputs: Outputs): Promise<void> {
  const { disk } = session;
  const isMissing = (spec: Outputs["specs"][number]) =>
    spec.isGlob ? expand(disk, spec, task.node.outputExcludes, "outputs").length === 0 : !disk.stat(spec.path);
  const deadline = performance.now() + (task.node.command ? executorOf(session, task).outputDelay : 0);
  while (outputs.specs.some(isMissing) && performance.now() < deadline && !session.signal.aborted) {
    await sleep(100);
    disk.forget();
  }
  for (const spec of outputs.specs.filter(isMissing)) {
    if (spec.isGlob) session.warn(task, `the output ${spec.path} matches no file`);
    else throw new StepError(`it did not write its output ${spec.path}`);
  }
}

function storedValue(task: Task, value: unknown): Pick<Result, "value"> {
  try {
    const text = encodeValue(value, "its value");
    return holdsSecret(text) ? {} : { value: text };
  } catch (error) {
    if (!(error instanceof NotPlainError)) throw error;
    throw new StepError(
      `${task.name} is cached, so it must yield plain data, but ${error.message}\n` +
        "Yield JSON values, undefined, bigint, Date, Map, Set or Uint8Array.",
    );
  }
}

/** An output that looked like a file has no edge to the globs that reach into it, so they may have missed it. */
function checkFolders({ plan, disk }: Session, task: Task): void {
  for (const { path, isGlob, isFolder } of task.node.outputs) {
    if (isGlob || isFolder || disk.stat(path)?.kind !== "folder" || !looksLikeFile(path)) continue;
    const reachesIn = ({ node }: Task) =>
      node.inputs.some((spec) => spec.isGlob && mayEnter(spec.path, path)) && !isExcluded(path, node.inputExcludes);
    const readers = plan.tasks.filter(reachesIn);
    if (readers.length === 0) continue;
    const related = closure([task], predecessorsOf).union(closure([task], successorsOf(plan.vertices)));
    const reader = readers.find((other) => !related.has(other));
    if (!reader) continue;
    throw new StepError(
      `its output ${path} is a folder, which ${reader.name} reads but did not wait for\nDeclare it as "${path}/".`,
    );
  }
}

async function attemptOnce(session: Session, task: Task, outputs: Outputs, assessment: Assessment | undefined) {
  const { node } = task;
  const { disk, values, cache: { records } } = session;
  const id = session.ids.of(task);
  const kept = await prepareOutputs(session, task, outputs);
  const strays = new Strays(outputs);
  await strays.moveAway();
  const before = outputs.snapshot(kept);
  const atStart = kept.length > 0 ? outputs.snapshot() : before;
  await outputs.noteFound(before);
  const attempt = new Attempt(session, task, node.policy.timeout);
  const [startedAt, start] = [Date.now(), performance.now()];
  let ending: Pick<Result, "code" | "value">;
  let dependencies: string[];
  try {
    {
      using _ = attempt;
      recordStart(session, task, { owned: kept, unfinished: { token: attempt.token, before } });
      outputs.makeFolders();
      if (node.command) ending = { code: await attempt.runCommand(node, executorOf(session, task)) };
      else {
        const args = values.argsOf(task);
        const value = await attempt.call((ctx) => node.behavior.execute(ctx, ...args));
        disk.forget();
        ending = assessment ? storedValue(task, value) : {};
        values.set(task, value);
      }
    }
    await awaitOutputs(session, task, outputs);
    checkFolders(session, task);
    dependencies = readDepfiles(session, node);
    if (node.command && values.isWanted(task)) values.set(task, attempt.valueOfCommand(ending.code!));
  } catch (error) {
    disk.forget();
    // An incremental step would take what it has half written for its last run's work.
    const wasStopped = error instanceof StepError && error.wasCut;
    if (wasStopped || node.policy.incremental) await outputs.discardWrittenSince(atStart, before, wasStopped);
    if (hasRecord(node)) {
      const { entries, found } = await outputs.collect(before, false);
      records.saveLastRun(id, { owned: entries, found, failed: true });
      await strays.settle(entries);
    }
    records.commit();
    throw error;
  }
  const millis = performance.now() - start;
  if (!hasRecord(node)) {
    if (millis < 1) return;
    records.updateSummary(id, { millis: Math.ceil(millis) });
    // It may have run flow, whose records show only after a commit.
    return void records.commit();
  }

  const { entries, bystanders, found } = await outputs.collect(before, assessment !== undefined);
  await strays.settle(entries);
  const discovered = assessment && (await findChangedInput(session, task, assessment) ??
    await discover(session, task, assessment, { dependencies, bystanders, startedAt }));
  if (typeof discovered === "string") {
    session.warn(task, `${discovered}, so the step will run again`);
  }
  if (!Array.isArray(discovered) || (!node.command && session.surroundings.code.isStale)) {
    records.saveLastRun(id, { owned: entries, found });
    records.updateSummary(id, { millis: Math.ceil(millis) });
  } else {
    const links = outputs.linkedFolders();
    const result = {
      outputs: entries,
      discovered,
      ...links.length > 0 && { links },
      ...ending,
      ...attempt.transcript.toStored(),
    };
    recordSuccess(session, task, assessment!, result, { millis, found });
  }
  records.commit();
}

/** Runs a step, again after a failure if it says so, and records how it went. A cached step has an `assessment`. */
export async function execute(session: Session, task: Task, outputs: Outputs, assessment?: Assessment): Promise<void> {
  const attempts = (task.node.policy.retries ?? 0) + 1;
  for (let attempt = 1;; attempt++) {
    try {
      return await attemptOnce(session, task, outputs, assessment);
    } catch (error) {
      if (attempt === attempts || session.signal.aborted) throw error;
      const message = `${messageOf(error)}; trying again (${attempt + 1} of ${attempts})`;
      session.emit({ type: "log", task, level: "warn", message });
    }
  }
}

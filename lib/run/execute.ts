// Runs a step that has to run: prepare, run, collect, record.
import { takesEarlierResults } from "../decide/decision.ts";
import { discover } from "../decide/discovery.ts";
import {
  hasForeignOutput,
  lackingFilesOf,
  mayHaveReadMore,
  mayHaveWrittenMore,
  rewrittenBy,
} from "../decide/edge_facts.ts";
import { whyOpaque } from "../decide/explain.ts";
import { type Assessment, hasChangeInThePast } from "../decide/key.ts";
import type { Findings } from "../decide/reads/findings.ts";
import { writesIn } from "../decide/reads/touched.ts";
import { outputsOf } from "../decide/world.ts";
import type { Task } from "../graph/task.ts";
import { whyUnobservable } from "../process/observe/support.ts";
import { Attempt } from "../runners/attempt.ts";
import { extensions } from "../runners/extensions.ts";
import { type Ending, runnerOf } from "../runners/runner.ts";
import { type Base, baseOf, type Snapshot } from "../store/states.ts";
import { messageOf, StepError } from "../util/errors.ts";
import { claimByproducts } from "../workspace/byproducts.ts";
import { Clearing } from "../workspace/clearing.ts";
import { changedFrom, collect, type Collected } from "../workspace/collect.ts";
import type { Outputs } from "../workspace/outputs.ts";
import { adoptRewritten, clearFor, makeFolders, snapshotOf } from "../workspace/prepare.ts";
import { noteUnrecorded } from "../workspace/recover.ts";
import { checkOutputs } from "./check_outputs.ts";
import { Inquiry, StartAgain } from "./reads/inquiry.ts";
import { hasRecord } from "./recorder.ts";
import type { Session } from "./session.ts";

/** What the run must know of a step that has executed. */
export interface Executed {
  /** What it was found to read beside its declared inputs. */
  readonly findings: Findings;
  readonly startedAt: number;
  /** Why its result could not be recorded. */
  readonly unrecorded?: string;
}

/** The end of a step that is quicker than this shares its commit with the start of the next. None can have run flow. */
const QUICK_STEP_MS = 10;

/** One try at a step. */
class Execution {
  readonly #outputs: Outputs;
  readonly #clearing: Clearing;
  readonly #inquiry: Inquiry;
  #before: Snapshot = {};
  #base: Base | undefined;

  constructor(
    readonly session: Session,
    readonly task: Task,
    readonly assessment: Assessment | undefined,
    obstacle?: string,
  ) {
    this.#outputs = outputsOf(session, task);
    this.#clearing = new Clearing(session.cache, (message) => session.warn(task, message));
    this.#inquiry = new Inquiry(session, task, assessment, obstacle);
  }

  async #prepare(): Promise<void> {
    const { session: { cache }, task: { node } } = this;
    const outputs = this.#outputs;
    if (outputs.specs.length === 0) return;
    const last = cache.states.get(outputs.id);
    const base = node.policy.incremental && !hasChangeInThePast(cache.disk, this.assessment) ? baseOf(last) : undefined;
    await claimByproducts(outputs);
    this.#base = await clearFor(outputs, this.#clearing, !!node.policy.incremental, base);
    // Where the user has deleted a file, one that they write there later is theirs.
    for (const { path } of last?.status === "succeeded" ? last.result.outputs : []) {
      if (!cache.disk.stat(path) && cache.ledger.get(path)) cache.ledger.delete(path);
    }
    this.#before = await snapshotOf(outputs, true);
  }

  #collect({ observations: [observation] }: Attempt, hasSucceeded: boolean): Promise<Collected> {
    const { session: { disk }, task: { node } } = this;
    const writes = node.command && observation && writesIn(disk, observation);
    return collect(this.#outputs, this.#clearing, { node, before: this.#before, writes, hasSucceeded });
  }

  /**
   * A step that was stopped may have been in the middle of any file that it had touched, so those go. One that has failed
   * by itself is trusted with its folders, where an incremental tool keeps its own account, but not with files it names.
   */
  async #recordFailure(attempt: Attempt, error: unknown): Promise<void> {
    const outputs = this.#outputs;
    const { entries } = await this.#collect(attempt, false);
    const isTouched = changedFrom(this.#before, outputs);
    const wasStopped = error instanceof StepError && error.wasCut;
    const isWhole = !wasStopped &&
      !entries.some(({ path, kind }) => kind !== "folder" && outputs.names(path) && isTouched(path));
    if (wasStopped) {
      await this.#clearing.remove(new Map([...outputs.own()].filter(([path]) => isTouched(path))));
      this.#clearing.settle([]);
    }
    this.session.cache.states.fail(outputs.id, this.task.node.policy.incremental && isWhole ? entries : this.#base);
  }

  /** Gives why the result cannot be recorded, if it cannot. */
  async #recordSuccess(attempt: Attempt, { stored }: Ending, startedAt: number, millis: number) {
    const { session, task, task: { node }, assessment } = this;
    const outputs = this.#outputs;
    const { findings } = this.#inquiry;
    const collected = await this.#collect(attempt, true);
    if (node.edge) {
      const [observation] = attempt.observations;
      collected.isUnrepeatable ||= mayHaveWrittenMore(session.disk, node, observation) ||
        (observation
          ? hasForeignOutput(session.disk, node, observation)
          : mayHaveReadMore(session.disk, node, attempt.reads.keys()));
      const rewritten = rewrittenBy(session, task, findings.touched);
      await adoptRewritten(outputs, rewritten);
      for (const name of rewritten) findings.add({ kind: "time", name });
    }
    const { entries, edited, isUnrepeatable } = collected;
    for (const path of edited.filter((path) => outputs.names(path) && !node.policy.incremental)) {
      session.warn(task, `${path} was there first, and the step builds on it. If it is generated, delete it once.`);
    }
    for (const [path, id] of collected.taken.filter(([, id]) => session.ids.all.has(id)).slice(0, 1)) {
      const other = session.cache.origins.get(id)?.name ?? id;
      session.warn(task, `it writes ${path}, and so does ${other}. Give each step its own output.`);
    }
    const opaque = assessment?.ingredients.opaque;
    if (opaque) session.warn(task, whyOpaque(opaque));
    const evidence = {
      findings,
      collected,
      startedAt,
      finishedAt: session.finishedAt,
    };
    const isRecordable = assessment && !opaque && lackingFilesOf(session.disk, node).length === 0;
    const discovered = isRecordable ? await discover(session, task, assessment, evidence) : undefined;
    if (!Array.isArray(discovered) || (!node.command && session.captured.code.isStale)) {
      session.cache.states.outdate(outputs.id, entries);
      this.#inquiry.keepNames();
      session.cache.states.summaries.update(outputs.id, { millis: Math.ceil(millis) });
      return typeof discovered === "string" ? discovered : undefined;
    }
    const links = outputs.linkedFolders();
    const result = {
      outputs: entries,
      discovered,
      ...links.length > 0 && { links },
      ...!node.policy.incremental && entries.some(({ path }) => !outputs.names(path)) &&
        { notIncremental: true as const },
      ...stored,
      ...attempt.toStored(),
    };
    const ran = { millis, isUnrepeatable, hasEdited: edited.length > 0 || findings.hasEdited };
    session.recorder.succeed(task, { assessment: assessment!, result, ran });
  }

  async run(): Promise<Executed> {
    const { session, task, task: { node } } = this;
    const { records, states } = session.cache;
    const outputs = this.#outputs;
    using _ = this.#clearing;
    await this.#prepare();
    const inquiry = this.#inquiry;
    inquiry.prepare(this.#before, this.#base !== undefined, this.#clearing);
    const attempt = new Attempt(session, task, node.policy.timeout);
    attempt.observes = inquiry.observes;
    const [startedAt, start] = [Date.now(), performance.now()];
    const executed = { findings: inquiry.findings, startedAt };
    inquiry.findings.since = session.atWork.values().next().value ?? startedAt;
    if (inquiry.observes) session.atWork.set(task, startedAt);
    let isNoted = true;
    try {
      let ending: Ending;
      try {
        {
          using _ = attempt;
          const { specs, maker: { outputExcludes } } = outputs;
          const running = {
            token: attempt.token,
            outputs: specs,
            outputExcludes,
            before: this.#before,
            base: this.#base,
            copies: this.#clearing.pending,
          };
          isNoted = session.recorder.start(task, running);
          makeFolders(outputs);
          const { beforeWriting, afterWriting } = node.policy.writes ? extensions : {};
          if (beforeWriting) await session.settings.unnoted(task, () => attempt.call(beforeWriting));
          ending = await runnerOf(task).run(attempt);
          if (afterWriting) await session.settings.unnoted(task, () => attempt.call(afterWriting));
        }
        inquiry.conclude(attempt, true);
        await checkOutputs(session, task, outputs);
        const value = ending.conclude();
        inquiry.addReported(attempt);
        if (!node.command || session.values.isWanted(task)) session.values.set(task, value);
      } catch (error) {
        const isUnobserved = node.command && attempt.unobserved && !session.signal.aborted;
        if (!isUnobserved) inquiry.conclude(attempt, false);
        if (hasRecord(node)) await this.#recordFailure(attempt, error);
        if (isUnobserved) {
          throw new StartAgain(`${attempt.unobserved}, so it starts again unobserved`, attempt.unobserved);
        }
        inquiry.keepNames();
        session.failedTries.set(task, executed);
        throw error;
      }
      const millis = performance.now() - start;
      if (hasRecord(node)) {
        const unrecorded = await this.#recordSuccess(attempt, ending, startedAt, millis);
        return { ...executed, unrecorded };
      }
      if (millis >= 1) states.summaries.update(outputs.id, { millis: Math.ceil(millis) });
      return executed;
    } finally {
      session.atWork.delete(task);
      // Also for a step without a record: it may have run flow, whose records show only after a commit.
      const millis = performance.now() - start;
      const isCheapToRedo = millis < QUICK_STEP_MS && isNoted && node.outputs.length > 0 && takesEarlierResults(node);
      if (isCheapToRedo) records.commitSoon();
      else if ((hasRecord(node) || millis >= 1) && !records.commit() && !isNoted) {
        if (session.cache.isWritable && outputs.specs.length > 0) noteUnrecorded(outputs, startedAt);
      }
    }
  }
}

/** Runs a step, again after a failure if it says so. A cached step has an `assessment`. */
export async function execute(session: Session, task: Task, assessment?: Assessment): Promise<Executed> {
  const attempts = (task.node.policy.retries ?? 0) + 1;
  let obstacle: string | undefined;
  const causes = new Set<string>();
  for (let attempt = 1;; attempt++) {
    try {
      return await new Execution(session, task, assessment, obstacle).run();
    } catch (error) {
      if (error instanceof StartAgain && !session.signal.aborted && !causes.has(error.message)) {
        causes.add(error.message);
        if (!whyUnobservable()) session.emit({ type: "log", task, level: "info", message: error.message });
        obstacle ??= error.obstacle;
        attempt--;
        continue;
      }
      if (attempt === attempts || session.signal.aborted) throw error;
      const message = messageOf(error).replace(/$/m, `; trying again (${attempt + 1} of ${attempts})`);
      session.emit({ type: "log", task, level: "warn", message });
    }
  }
}

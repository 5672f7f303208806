// Runs a step that has to run: prepare, run, collect, record.
import { discover } from "../decide/discovery.ts";
import { lackingFilesOf } from "../decide/edge_facts.ts";
import { whyOpaque } from "../decide/explain.ts";
import { type Assessment, hasChangeInThePast } from "../decide/key.ts";
import { outputsOf } from "../decide/world.ts";
import type { Task } from "../graph/task.ts";
import { Attempt } from "../runners/attempt.ts";
import { extensions } from "../runners/extensions.ts";
import { type Ending, runnerOf } from "../runners/runner.ts";
import { type Base, baseOf, type Snapshot } from "../store/states.ts";
import { messageOf, StepError } from "../util/errors.ts";
import { Clearing } from "../workspace/clearing.ts";
import { changedFrom, collect, type Collected } from "../workspace/collect.ts";
import type { Outputs } from "../workspace/outputs.ts";
import { clearFor, makeFolders, snapshotOf } from "../workspace/prepare.ts";
import { noteUnrecorded } from "../workspace/recover.ts";
import { checkOutputs } from "./check_outputs.ts";
import { hasRecord } from "./recorder.ts";
import type { Session } from "./session.ts";

/** What the run must know of a step that has executed. */
export interface Executed {
  /** The files that it read beside its declared inputs. */
  readonly reads: Iterable<string>;
  readonly startedAt: number;
  /** Why its result could not be recorded. */
  readonly unrecorded?: string;
}

/** One try at a step. */
class Execution {
  readonly #outputs: Outputs;
  readonly #clearing: Clearing;
  #before: Snapshot = {};
  #base: Base | undefined;

  constructor(readonly session: Session, readonly task: Task, readonly assessment: Assessment | undefined) {
    this.#outputs = outputsOf(session, task);
    this.#clearing = new Clearing(session.cache, (message) => session.warn(task, message));
  }

  async #prepare(): Promise<void> {
    const { session: { cache }, task: { node } } = this;
    const outputs = this.#outputs;
    if (outputs.specs.length === 0) return;
    const last = cache.states.get(outputs.id);
    const base = node.policy.incremental && !hasChangeInThePast(cache.disk, this.assessment) ? baseOf(last) : undefined;
    this.#base = await clearFor(outputs, this.#clearing, !!node.policy.incremental, base);
    // Where the user has deleted a file, one that they write there later is theirs.
    for (const { path } of last?.status === "succeeded" ? last.result.outputs : []) {
      if (!cache.disk.stat(path) && cache.ledger.get(path)) cache.ledger.delete(path);
    }
    this.#before = await snapshotOf(outputs, true);
  }

  #collect(attempt: Attempt, hasSucceeded: boolean): Promise<Collected> {
    const run = { node: this.task.node, before: this.#before, writes: attempt.writes, hasSucceeded };
    return collect(this.#outputs, this.#clearing, run);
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
    const collected = await this.#collect(attempt, true);
    if (node.edge && !node.edge.isPlain()) collected.isUnrepeatable = true;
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
    const evidence = { reads: attempt.reads, collected, startedAt, finishedAt: session.finishedAt };
    const isRecordable = assessment && !opaque && lackingFilesOf(session.disk, node).length === 0;
    const discovered = isRecordable ? await discover(session, task, assessment, evidence) : undefined;
    if (!Array.isArray(discovered) || (!node.command && session.captured.code.isStale)) {
      session.cache.states.outdate(outputs.id, entries);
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
    const ran = { millis, isUnrepeatable, hasEdited: edited.length > 0 };
    session.recorder.succeed(task, { assessment: assessment!, result, ran });
  }

  async run(): Promise<Executed> {
    const { session, task, task: { node } } = this;
    const { records, states } = session.cache;
    const outputs = this.#outputs;
    using _ = this.#clearing;
    await this.#prepare();
    const attempt = new Attempt(session, task, node.policy.timeout);
    const [startedAt, start] = [Date.now(), performance.now()];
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
          if (node.policy.writes && extensions.beforeWriting) await attempt.call(extensions.beforeWriting);
          ending = await runnerOf(task).run(attempt);
        }
        await checkOutputs(session, task, outputs);
        const value = ending.conclude();
        if (!node.command || session.values.isWanted(task)) session.values.set(task, value);
      } catch (error) {
        if (hasRecord(node)) await this.#recordFailure(attempt, error);
        throw error;
      }
      const millis = performance.now() - start;
      if (hasRecord(node)) {
        const unrecorded = await this.#recordSuccess(attempt, ending, startedAt, millis);
        return { reads: attempt.reads.keys(), startedAt, unrecorded };
      }
      if (millis >= 1) states.summaries.update(outputs.id, { millis: Math.ceil(millis) });
      return { reads: attempt.reads.keys(), startedAt };
    } finally {
      // Also for a step without a record: it may have run flow, whose records show only after a commit.
      const isDue = hasRecord(node) || performance.now() - start >= 1;
      if (isDue && !records.commit() && !isNoted && session.cache.isWritable && outputs.specs.length > 0) {
        noteUnrecorded(outputs, startedAt);
      }
    }
  }
}

/** Runs a step, again after a failure if it says so. A cached step has an `assessment`. */
export async function execute(session: Session, task: Task, assessment?: Assessment): Promise<Executed> {
  const attempts = (task.node.policy.retries ?? 0) + 1;
  for (let attempt = 1;; attempt++) {
    try {
      return await new Execution(session, task, assessment).run();
    } catch (error) {
      if (attempt === attempts || session.signal.aborted) throw error;
      const message = `${messageOf(error)}; trying again (${attempt + 1} of ${attempts})`;
      session.emit({ type: "log", task, level: "warn", message });
    }
  }
}

// Stores how far a step has come. store/states.ts has the transitions; this adds all that goes with each.
import { isShared, takesEarlierResults } from "../decide/decision.ts";
import { writerOf } from "../decide/ids.ts";
import type { Assessment } from "../decide/key.ts";
import { summarize } from "../decide/seal.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { extensions } from "../runners/extensions.ts";
import type { Origin } from "../store/origins.ts";
import type { RemoteCache } from "../store/remote/remote_cache.ts";
import type { Result } from "../store/result.ts";
import type { Running } from "../store/states.ts";
import { StepError } from "../util/errors.ts";
import { redact } from "../util/secrets.ts";
import type { World } from "../decide/world.ts";

export function hasRecord({ namesFiles, policy }: Node): boolean {
  return namesFiles || policy.cache === true;
}

export interface Success {
  readonly assessment: Assessment;
  readonly result: Result;
  /** Absent where the result was restored. */
  readonly ran?: { readonly millis: number; readonly isUnrepeatable: boolean; readonly hasEdited: boolean };
}

export class Recorder {
  /** Steps that were recorded in this run, and have no seal yet. */
  readonly unsealed = new Set<Task>();
  #absent: Origin[] | undefined;

  constructor(readonly world: World, readonly remote: RemoteCache | undefined) {}

  /**
   * A step without outputs is fresh while it was the last to do its job. Its id changes with its files and its text, so
   * its run erases each step that is not in the graph and that it may be another version of.
   */
  #forgetFormerSelves(task: Task): void {
    const { ids, cache } = this.world;
    const { id, name, builder, target, shape } = ids.originOf(task);
    const family = id.replace(/\d+$/, "");
    const isFormer = (other: Origin) =>
      other.shape === shape || other.name === redact(name) || other.id.startsWith(family) ||
      (builder !== "" && (other.builder === builder || other.target === target));
    this.#absent = (this.#absent ?? cache.origins.except(ids.all, "without outputs"))
      .filter((other) => !isFormer(other) || cache.forgetStep(other.id));
  }

  /**
   * Commits, before a step acts, all that its action will make untrue. With `running` it is about to run, and without,
   * to be undone. Gives whether that has reached the disk.
   */
  start(task: Task, running?: Omit<Running, "status">): boolean {
    const { node } = task;
    const { ids, cache: { records, states, origins, stamps, isWritable } } = this.world;
    if (!hasRecord(node) && !node.policy.writes) return true;
    const id = ids.of(task);
    const hadEffect = node.policy.writes || (node.outputs.length === 0 && states.successOf(id));
    if (hasRecord(node)) {
      if (running) states.start(id, running);
      else if (states.get(id)) states.outdate(id);
      origins.save(ids.originOf(task));
      if (node.outputs.length === 0) this.#forgetFormerSelves(task);
    }
    const revision = extensions.keepsVersion?.(node.behavior) ? "/0" : "";
    if (node.policy.writes) stamps.renew(writerOf(node), node.policy.writes, crypto.randomUUID() + revision);
    if (records.commit()) return true;
    if (!isWritable || !records.isOnDisk || !hadEffect) return false;
    throw new StepError(".flowcache cannot be written, so it would go on saying that this step is up to date");
  }

  succeed(task: Task, { assessment: { key, facts, last }, result, ran }: Success): void {
    const { ids, cache, cache: { states, results } } = this.world;
    const id = ids.of(task);
    if (last?.status === "succeeded") results.markUsed(last.key, last.result);
    states.succeed(id, { key, facts, result, isUnrepeatable: ran?.isUnrepeatable || undefined });
    states.summaries.update(id, {
      discovered: summarize(result.discovered),
      ...ran && { millis: Math.ceil(ran.millis) },
    });
    this.unsealed.add(task);
    if (!ran) {
      results.markUsed(key, result);
      cache.origins.save(ids.originOf(task));
    } else if (takesEarlierResults(task.node) && !ran.isUnrepeatable) {
      results.save(key, result);
      // What a file held before the step edited it is in no fact.
      if (isShared(this.world, task) && !ran.hasEdited) this.remote?.upload(cache, key, result);
    }
  }

  /** Takes back a success that has turned out to be none. */
  retract(task: Task): void {
    const { ids, cache: { states, results } } = this.world;
    const success = states.successOf(ids.of(task));
    if (!success) return;
    results.delete(success.key);
    states.fail(ids.of(task));
  }
}

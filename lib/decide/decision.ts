// The one place that says what a step needs. `run`, `why`, `-n`, `-q`, `graph` and `watch` all read it from here.
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { Result } from "../store/result.ts";
import { isInPlace } from "../workspace/outputs.ts";
import { currentFact } from "./facts.ts";
import { assess, type Assessment } from "./key.ts";
import { needsObservation, wasObserved } from "./reads/observing.ts";
import { isSealed } from "./seal.ts";
import { outputsOf, type World } from "./world.ts";

export type Decision =
  /** Without a result, the step's own `exists` has said so. */
  | { readonly action: "fresh"; readonly assessment?: Assessment; readonly result?: Result }
  | { readonly action: "restore"; readonly assessment: Assessment; readonly result: Result }
  /** With `mayFetch`, a result from a shared cache would do. A step that is not cached has no assessment. */
  | { readonly action: "run"; readonly assessment?: Assessment; readonly mayFetch?: boolean };

export interface Decider extends World {
  /** Nothing is taken from the cache. */
  readonly force: boolean;
  /** Asks a step with `exists` whether its result is there, and if so takes its value. */
  exists(task: Task): Promise<boolean>;
}

function mayUseCache({ force, captured }: Decider, { node }: Task): boolean {
  return node.isCached && !force && !node.behavior.exists && (node.command !== undefined || !captured.code.isStale);
}

/** Whether any earlier result will do. It will not for a step that acts on more than its files, unless it says so. */
export function takesEarlierResults({ policy, outputs, behavior }: Node): boolean {
  if (behavior.delete || behavior.exists) return false;
  return policy.cache === true || (outputs.length > 0 && !policy.writes);
}

/** Whether results may pass between checkouts. What a step wrote to, or read with no known writer, holds only here. */
export function isShared({ cache }: Pick<World, "cache">, { node }: Task): boolean {
  const { writes, reads = [] } = node.policy;
  return takesEarlierResults(node) && !writes && reads.every((resource) => cache.stamps.ofResource(resource) !== "");
}

/** New files that the step could read, and that only its own outputs' globs keep out of its inputs. */
export function newInputsAmongOutputs({ cache, disk }: World, { ingredients }: Assessment, result: Result): string[] {
  const { amongOutputs } = ingredients.inputs;
  if (amongOutputs.length === 0) return [];
  const known = new Set([...result.outputs.map(({ path }) => path), ...result.discovered.map(([, name]) => name)]);
  return amongOutputs.filter((path) =>
    !known.has(path) && !cache.ledger.get(path) && disk.stat(path)?.kind !== "folder"
  );
}

/** Whether a result with the right key also holds in what the key cannot say. */
export async function holds(world: World, task: Task, assessment: Assessment, result: Result): Promise<boolean> {
  if (!world.values.canUse(task, result) || (result.notIncremental && task.node.policy.incremental)) return false;
  if (newInputsAmongOutputs(world, assessment, result).length > 0) return false;
  if (!wasObserved(result.discovered) && needsObservation(world, task, assessment.ingredients.facts)) return false;
  for (const [kind, name, value] of result.discovered) {
    if ((await currentFact(world, task, kind, name))[2] !== value) return false;
  }
  return true;
}

/** The last run's result, if there is nothing to do. */
export async function freshResult(world: World, task: Task, assessment: Assessment): Promise<Result | undefined> {
  const { last, key } = assessment;
  if (last?.status !== "succeeded" || last.key !== key) return undefined;
  if (!await holds(world, task, assessment, last.result)) return undefined;
  for (const entry of last.result.outputs) if (!await isInPlace(world.cache, entry)) return undefined;
  return last.result;
}

/** The last run's comes first, since it is at hand. */
function* storedResults({ cache }: World, { key, last }: Assessment): Generator<Result> {
  if (last?.status === "succeeded" && last.key === key && !last.isUnrepeatable) yield last.result;
  yield* cache.results.of(key);
}

/** The part of `decide` that needs no waiting, no hashing and no job slot. With false, only `decide` can tell. */
export function isPlainlyFresh(world: Decider, task: Task): boolean {
  const { values, cache, ids } = world;
  try {
    if (!mayUseCache(world, task) || !isSealed(world, task)) return false;
  } catch {
    return false; // The full check meets the same fault, and reports it.
  }
  if (!values.isWanted(task)) return true;
  const result = cache.states.successOf(ids.of(task))?.result;
  if (!result || !values.canUse(task, result)) return false;
  values.takeFrom(task, result);
  return true;
}

/** Changes no file and no step's state. */
export async function decide(world: Decider, task: Task): Promise<Decision> {
  const { node } = task;
  if (node.behavior.exists && await world.exists(task)) return { action: "fresh" };
  const assessment = node.isCached ? await assess(world, task) : undefined;
  if (!assessment || !mayUseCache(world, task) || assessment.ingredients.opaque) return { action: "run", assessment };
  const fresh = await freshResult(world, task, assessment);
  if (fresh) return { action: "fresh", assessment, result: fresh };
  // A restore would leave an incremental tool's own account behind, out of step with its outputs.
  const hasState = node.policy.incremental && world.cache.notes.get(world.ids.of(task))?.state;
  if (!takesEarlierResults(node) || hasState) return { action: "run", assessment };
  const outputs = outputsOf(world, task);
  for (const result of storedResults(world, assessment)) {
    const isUsable = world.cache.blobs.hasAll(result.outputs) && outputs.covers(result) && outputs.canReach(result);
    if (isUsable && await holds(world, task, assessment, result)) return { action: "restore", assessment, result };
  }
  return { action: "run", assessment, mayFetch: isShared(world, task) };
}

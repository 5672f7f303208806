import { MISSING, sight, type Sighting } from "../store/digests.ts";
import type { Outputs } from "../workspace/outputs.ts";
import { hasBlobs, isInPlace, isReachable, staysInBounds } from "../workspace/restore.ts";
import type { Fact, FactKind, LastRun, Result } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { holdsSecret, redact } from "../util/secrets.ts";
import { type Ingredients, ingredientsOf, UNSET } from "./ingredients.ts";
import { locateProgram } from "./programs.ts";
import { takeSeal } from "./seal.ts";
import type { Session } from "../run/session.ts";

/** A step as it stands now, beside its last run. */
export interface Assessment {
  readonly ingredients: Ingredients;
  /** All that the key covers. */
  readonly facts: readonly Fact[];
  readonly key: string;
  /** The inputs and tools as they were before they were hashed. */
  readonly sightings: readonly (readonly [Sighting, content: string, isTool: boolean])[];
  readonly last: LastRun | undefined;
  /** When the hashing began. */
  readonly moment: number;
  /** The seal to set if the step proves fresh. */
  readonly seal: { seal: number; discovered: string } | undefined;
}

/** Kinds whose values may be secret, or very long. */
const DIGESTED = new Set<FactKind>(["variable", "value", "identity", "arguments", "parameter", "builder", "glob"]);

async function digestFacts(facts: readonly Fact[]): Promise<Fact[]> {
  const digested: Fact[] = [];
  for (const fact of facts) {
    const [kind, name, value] = fact;
    if (DIGESTED.has(kind) && !(kind === "variable" && value === UNSET)) {
      digested.push([kind, name, await sha256(value)]);
    } else if (holdsSecret(value)) digested.push([kind, name, `${redact(value)} # ${await sha256(value)}`]);
    else digested.push(fact);
  }
  return digested;
}

export async function assess(session: Session, task: Task, isLenient = false): Promise<Assessment> {
  const { disk, cache: { digests, records } } = session;
  const moment = Date.now();
  const ingredients = ingredientsOf(session, task, isLenient);
  const { shared, inputs, tools } = ingredients;
  const last = records.lastRun(session.ids.of(task));
  // Stat data is taken before any content is read: if a file changes in between, the seal merely fails to hold.
  const seal = last?.success && takeSeal(session, task, ingredients, last.success.result.discovered, moment);
  const seenInputs = inputs.paths.map((path) => sight(disk, path));
  const seenTools = tools.map(([, path]) => path === undefined ? undefined : sight(disk, path));

  const facts = await digestFacts(ingredients.facts);
  if (shared) { for (const fact of await (shared.digested ??= digestFacts(shared.facts))) facts.push(fact); }
  const sightings: Assessment["sightings"][number][] = [];
  for (const [at, tool] of seenTools.entries()) {
    const content = tool ? await digests.contentOf(tool, true) : MISSING;
    facts.push(["tool", redact(tools[at]![0]), content]);
    if (tool) sightings.push([tool, content, true]);
  }
  for (const input of seenInputs) {
    const content = await digests.contentOf(input);
    facts.push(["input", input.path, content]);
    sightings.push([input, content, false]);
  }
  return { ingredients, facts, key: await sha256(JSON.stringify(facts)), sightings, last, moment, seal };
}

/** What a discovered fact would say now. */
export async function rediscover(
  session: Session,
  task: Task,
  [kind, name]: Fact | readonly [FactKind, string],
): Promise<Fact> {
  if (kind === "setting") return [kind, name, await sha256(session.settings.describe(task, name))];
  const path = kind === "program" ? locateProgram(session.disk, task.node, name) : name;
  const content = path && await session.cache.digests.contentOf(sight(session.disk, path), kind === "program");
  return [kind, name, content ?? MISSING];
}

/** New files that the step could read, and that only its own outputs' globs keep out of its inputs. */
export function strangersTo(result: Result, { ingredients, last }: Assessment, { disk }: Session): string[] {
  const { shadowed } = ingredients.inputs;
  if (shadowed.length === 0) return [];
  const known = new Set([...result.outputs, ...last?.owned ?? []].map(({ path }) => path));
  for (const [, name] of result.discovered) known.add(name);
  return shadowed.filter((path) => !known.has(path) && disk.stat(path)?.kind !== "folder");
}

/** Whether a result with the right key also holds in what the step discovered. */
export async function holds(session: Session, task: Task, assessment: Assessment, result: Result): Promise<boolean> {
  if (!session.values.canUse(task, result) || strangersTo(result, assessment, session).length > 0) return false;
  for (const fact of result.discovered) if ((await rediscover(session, task, fact))[2] !== fact[2]) return false;
  return true;
}

/** The last run's result, if there is nothing to do. */
export async function freshResult(session: Session, task: Task, assessment: Assessment): Promise<Result | undefined> {
  const success = assessment.last?.success;
  if (success?.key !== assessment.key || !await holds(session, task, assessment, success.result)) return undefined;
  for (const entry of success.result.outputs) if (!await isInPlace(session.cache, entry)) return undefined;
  if (assessment.seal?.seal) session.cache.records.updateSummary(session.ids.of(task), assessment.seal);
  return success.result;
}

/** Whether any earlier result will do. It will not for a step that acts on more than its files, unless it says so. */
export function takesEarlierResults({ policy, outputs, behavior }: Node): boolean {
  if (behavior.delete || behavior.exists) return false;
  return policy.cache === true || (outputs.length > 0 && !policy.writes);
}

/** The last run's comes first, since it is at hand. */
function* storedResults({ cache }: Session, { key, last }: Assessment): Generator<Result> {
  if (last?.success?.key === key) yield last.success.result;
  yield* cache.records.resultsFor(key);
}

/** Stored results that could be put in place. */
export async function* restorableResults(session: Session, task: Task, assessment: Assessment, outputs: Outputs) {
  if (!takesEarlierResults(task.node)) return;
  for (const result of storedResults(session, assessment)) {
    const isUsable = hasBlobs(session.cache, result.outputs) && staysInBounds(outputs, result) &&
      isReachable(outputs, result);
    if (isUsable && await holds(session, task, assessment, result)) yield result;
  }
}

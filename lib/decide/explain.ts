// Says in words why a step is not fresh. Values of variables are known only as digests, so none is shown.
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { Fact } from "../store/result.ts";
import { isInPlace } from "../workspace/outputs.ts";
import { type Decider, newInputsAmongOutputs } from "./decision.ts";
import { lackingFilesOf } from "./edge_facts.ts";
import { currentFact, FACTS } from "./facts.ts";
import type { Assessment } from "./key.ts";
import { needsObservation, wasObserved } from "./reads/observing.ts";
import type { World } from "./world.ts";

type Filter = (fact: Fact, source?: Node) => boolean;

function differences(node: Node, before: readonly Fact[], after: readonly Fact[], ignore: Filter): string[] {
  const byName = (facts: readonly Fact[]) => new Map(facts.map((fact) => [`${fact[0]} ${fact[1]}`, fact]));
  const [old, now] = [byName(before), byName(after)];
  const sources: Node[] = [];
  forEachTaken(node, (link) => forEachNode(link, (source) => sources.push(source)));
  return [...new Map([...old, ...now])].flatMap(([id, fact]) => {
    const [kind, name] = fact;
    const source = kind === "value" || kind === "stamp" ? sources[Number(name)] : undefined;
    const [before, after] = [old.get(id)?.[2], now.get(id)?.[2]];
    if (before === after || ignore(fact, source)) return [];
    return [FACTS[kind].explain({ name: name.split("\0")[0]!, before, after, source: source?.name ?? "a dependency" })];
  });
}

export function whyOpaque(className: string): string {
  return `flow cannot see into the ${className} that it is given, so it runs every time. ` +
    "Pass plain data, or give the class a toJSON().";
}

/** What differs from a step's last run. */
export async function explain(world: World, task: Task, assessment: Assessment, ignore: Filter = () => false) {
  const { last, facts, ingredients: { opaque } } = assessment;
  if (opaque) return [whyOpaque(opaque)];
  const lacking = last?.status === "outdated" ? lackingFilesOf(world.disk, task.node) : [];
  if (lacking.length > 0) return lacking.map((path) => `there is no file ${path}, so it runs every time`);
  if (last?.status !== "succeeded") {
    return [last ? "its last run did not succeed, or was undone" : "it has not run here before"];
  }
  const { result } = last;
  const discovered = [];
  for (const [kind, name] of result.discovered) discovered.push(await currentFact(world, task, kind, name));
  const reasons = differences(task.node, [...last.facts, ...result.discovered], [...facts, ...discovered], ignore);
  for (const path of newInputsAmongOutputs(world, assessment, result)) reasons.push(`the input ${path} is new`);
  for (const entry of result.outputs) {
    if (await isInPlace(world.cache, entry)) continue;
    reasons.push(`the output ${entry.path} ${world.disk.stat(entry.path) ? "was changed" : "is missing"}`);
  }
  if (!world.values.canUse(task, result)) reasons.push("its value is needed, and was not stored");
  if (result.notIncremental && task.node.policy.incremental) reasons.push("it now says .incremental()");
  if (!wasObserved(result.discovered) && needsObservation(world, task, assessment.ingredients.facts)) {
    reasons.push("its last run was not observed");
  }
  return [...new Set(reasons)];
}

function whyNeverCached({ policy, command, scope }: Node): string {
  if (command?.service) return "it is a service";
  if (scope.later?.isOpen === false) return "its steps are declared only once its source has run";
  if (command?.interactive) return "it is interactive, so it always runs";
  return policy.always ? "it says .always()" : "it declares no files, so it always runs";
}

/** At least one reason for a step that is to be run or restored. */
export async function reasonsFor(world: Decider, task: Task, assessment: Assessment | undefined): Promise<string[]> {
  if (task.node.behavior.exists) {
    return [task.node.edge ? "an input is newer than its output" : "its result does not exist"];
  }
  if (!assessment) return [whyNeverCached(task.node)];
  if (world.force) return ["the cache is not to be used"];
  const reasons = await explain(world, task, assessment);
  return reasons.length > 0 ? reasons : ["its inputs come in another order, or its code changed while it was loading"];
}

// All that is known to go into a step before it runs.
import type { Fact } from "../store/result.ts";
import { encodeValue, NotPlainError } from "../store/value_codec.ts";
import { inheritedConfig } from "../graph/config.ts";
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { effectOfMake } from "../process/makeflags.ts";
import { renderPrograms, renderScript } from "../shell/render.ts";
import { NONE } from "../util/collections.ts";
import { StepError } from "../util/errors.ts";
import { addEdgeFacts } from "./edge_facts.ts";
import { writerOf } from "./ids.ts";
import { findInputs, type Inputs } from "./inputs.ts";
import type { World } from "./world.ts";
import type { SharedFacts } from "./captured.ts";
import { UNSET } from "./facts.ts";
import { encodeLiteral } from "./literals.ts";
import { ifKnown } from "./values.ts";
import { findProgram, variablesOf } from "./variables.ts";

/** The key, the seal and the answer to "why" are each made from this alone, so they cannot disagree. */
export interface Ingredients {
  /** Facts that need no file to be read. They still hold their values in the clear. */
  readonly facts: readonly Fact[];
  readonly shared: SharedFacts | undefined;
  readonly inputs: Inputs;
  /** Each program by the word that starts it. */
  readonly tools: readonly (readonly [word: string, path: string | undefined])[];
  /** The class of a value that flow cannot see into. No key can then stand for the step. */
  readonly opaque: string | undefined;
}

const PLATFORM: Fact = ["platform", "", `${Deno.build.os} ${Deno.build.arch}`];

export function stampOf({ cache }: World, node: Node): string {
  return cache.stamps.of(writerOf(node), node.policy.writes!);
}

/** A value that comes from another step is not pinned down by the code, so all of it must be in the key. */
function encodeTaken(value: unknown, from: string): string {
  try {
    return encodeValue(value, "its value", (other) => other instanceof URL ? other.href : undefined);
  } catch (error) {
    if (!(error instanceof NotPlainError)) throw error;
    throw new StepError(`a cached step takes only plain data from other steps, but of ${from}, ${error.message}`);
  }
}

function addTaken(world: World, task: Task, facts: Fact[], isLenient: boolean): void {
  const { values, environment: { profileName } } = world;
  let position = 0;
  forEachTaken(task.node, (link, asFiles) =>
    forEachNode(link, (source, use) => {
      // A source goes by its place, since a name is no part of a command's key.
      const name = String(position++);
      if (source.policy.writes) facts.push(["stamp", name, `${stampOf(world, source)} ${profileName}`]);
      if (source.command?.service && asFiles) {
        const service = ingredientsOf(world, world.plan.taskOf(source)!, isLenient);
        facts.push(["value", name, JSON.stringify(service.facts)]);
      }
      if (use === "order" || (use === "node" && asFiles && source.command)) return;
      const describe = () =>
        encodeTaken(values.of(use === "text" ? { kind: "text", node: source } : source), source.name);
      facts.push(["value", name, isLenient ? ifKnown(describe, () => "") : describe()]);
    }));
}

function addResources(world: World, { node, needs }: Task, facts: Fact[]): void {
  for (const resource of node.policy.reads ?? NONE) {
    const writers = needs.filter((other) => other.node.policy.writes?.includes(resource));
    const stamps = writers.map((writer) => stampOf(world, writer.node)).join(" ");
    // Two steps that both rewrite a resource would otherwise keep each other stale for ever.
    const value = node.policy.writes?.includes(resource) ? stamps : world.cache.stamps.ofResource(resource);
    facts.push(["stamp", `of ${resource}`, `${value} ${world.environment.profileName}`]);
  }
}

/** With `isLenient`, the values of steps that have not run are left blank. */
export function ingredientsOf(world: World, task: Task, isLenient = false): Ingredients {
  const { node } = task;
  const { command, policy } = node;
  const facts: Fact[] = [PLATFORM];
  let tools: Ingredients["tools"] = NONE;
  let opaque: string | undefined;
  if (command) {
    const filling = world.values.fillingOf(node, isLenient);
    facts.push(["command", "", renderScript(command.template, filling)]);
    if (command.cwd !== ".") facts.push(["cwd", "", command.cwd]);
    if (command.expect !== 0) facts.push(["expect", "", String(command.expect)]);
    for (const path of command.depfiles) facts.push(["output", path, "depfile"]);
    tools = renderPrograms(command.template, filling).map((word) => [word, findProgram(world.disk, node, word)]);
  } else {
    const code = node.code ?? node.behavior.constructor;
    facts.push(["identity", "", encodeLiteral([node.label, node.position, code])]);
    facts.push(["arguments", "", encodeLiteral(world.captured.withResults(node.args), (name) => opaque = name)]);
    if (node.behavior.configure) facts.push(["parameter", "", encodeLiteral(inheritedConfig(node.scope))]);
  }
  if (policy.env || command?.template.variables.length) {
    for (const [name, value] of variablesOf(world.disk.root, node)) {
      facts.push(["variable", name, value === undefined ? UNSET : `=${value}`]);
    }
  }
  for (const { path, isGlob } of node.outputs) facts.push(["output", path, isGlob ? "glob" : ""]);
  for (const pattern of node.outputExcludes) facts.push(["output", `!${pattern}`, ""]);
  if (node.edge) addEdgeFacts(world, task, facts);
  // Any step may start a make, and the outer one puts its variables into the environment too.
  const fromMake = policy.env?.MAKEFLAGS === undefined && effectOfMake();
  if (fromMake) facts.push(["variable", "MAKEFLAGS", `=${fromMake}`]);
  if (task.needs.length > 0) addTaken(world, task, facts, isLenient);
  if (policy.reads) addResources(world, task, facts);
  const shared = command ? undefined : world.captured.of(node.scope);
  return { facts, shared, inputs: findInputs(world, task, "all"), tools, opaque: opaque ?? shared?.opaque };
}

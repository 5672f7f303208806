// What a run would do with each step, without doing it.
import { isStandIn } from "../graph/growth.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import type { DiscoveredKind, Fact } from "../store/result.ts";
import { messageOf } from "../util/errors.ts";
import { decide, type Decider, isPlainlyFresh } from "./decision.ts";
import { explain, reasonsFor } from "./explain.ts";
import { DISCOVERED } from "./facts.ts";
import { assess } from "./key.ts";

/** `maybe`: nothing of its own has changed, but something before it will. */
export interface Forecast {
  readonly task: Task;
  readonly action: "none" | "run" | "restore" | "maybe";
  readonly reasons: readonly string[];
  readonly command?: string;
}

type Outlook = Pick<Forecast, "action" | "reasons">;

function pathOf(root: string, [kind, name]: Fact): string | undefined {
  return kind === "input" ? name : DISCOVERED[kind === "tool" ? "program" : kind as DiscoveredKind]?.pathOf(root, name);
}

/** A step behind others that have work to do. What they will yield is not known, so that is left out. */
async function forecastBehind(world: Decider, task: Task, pending: readonly Task[]): Promise<Outlook> {
  const names = pending.slice(0, 3).map(({ name }) => name).join(", ");
  const waiting = `it depends on ${names}${pending.length > 3 ? ` and ${pending.length - 3} more` : ""}`;
  const { node } = task;
  if (node.behavior.exists) return { action: "maybe", reasons: [waiting] };
  if (!node.isCached) return { action: "run", reasons: await reasonsFor(world, task, undefined) };
  // Even its inputs are not known yet.
  if (pending.some(isStandIn)) return { action: world.force ? "run" : "maybe", reasons: [waiting] };
  const nodes = new Set(pending.map((other) => other.node));
  const lacksValue = pending.some((other) => other.valueIsUsed);
  const isPending = (fact: Fact, source?: Node) => {
    if ((source && nodes.has(source)) || (fact[0] === "command" && lacksValue)) return true;
    const path = pathOf(world.disk.root, fact);
    return path !== undefined && world.plan.producers.holding(path).some((product) => nodes.has(product.node));
  };
  const own = await explain(world, task, await assess(world, task, true), isPending);
  return { action: own.length > 0 || world.force ? "run" : "maybe", reasons: [...own, waiting] };
}

async function forecastAlone(world: Decider, task: Task): Promise<Outlook> {
  if (isPlainlyFresh(world, task)) return { action: "none", reasons: [] };
  const decision = await decide(world, task);
  if (decision.action !== "run" && decision.result) world.values.takeFrom(task, decision.result);
  if (decision.action === "fresh") return { action: "none", reasons: [] };
  return { action: decision.action, reasons: await reasonsFor(world, task, decision.assessment) };
}

/** `tasks` are in the plan's order. It calls `exists`, but no step's `execute`. */
export async function forecastOf(world: Decider, tasks: readonly Task[]): Promise<Forecast[]> {
  const forecasts: Forecast[] = [];
  const hasWork = new Set<Task>();
  for (const task of tasks) {
    const pending = [...new Set([...task.needs, ...task.guesses])].filter((other) => hasWork.has(other));
    const outlook = await (pending.length > 0 ? forecastBehind(world, task, pending) : forecastAlone(world, task))
      .catch((error) => ({ action: "run", reasons: [`it cannot be checked: ${messageOf(error)}`] }) as const);
    if (outlook.action !== "none") hasWork.add(task);
    forecasts.push({ task, ...outlook, command: outlook.action === "none" ? undefined : world.values.commandOf(task) });
  }
  return forecasts;
}

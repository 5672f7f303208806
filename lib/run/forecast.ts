import type { Fact } from "../store/result.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { explain } from "../decide/explain.ts";
import { alreadyExists, commandOf, isFreshAtAGlance, mayUseCache, outputsOf, reasonsFor } from "./perform.ts";
import { checkBeforeRun } from "./preflight.ts";
import { assess, freshResult, restorableResults } from "../decide/rebuilder.ts";
import { setUp } from "./run.ts";
import type { Session } from "./session.ts";

/** What a run would do with a step. `maybe`: nothing of its own has changed, but something before it will. */
export interface Forecast {
  readonly task: Task;
  readonly action: "none" | "run" | "restore" | "maybe";
  readonly reasons: readonly string[];
  readonly command?: string;
}

/** A step behind others that have work to do. What they will yield is not known, so that is left out. */
async function forecastBehind(session: Session, task: Task, pending: readonly Task[]) {
  const names = pending.slice(0, 3).map(({ name }) => name).join(", ");
  const waiting = `it depends on ${names}${pending.length > 3 ? ` and ${pending.length - 3} more` : ""}`;
  const { node } = task;
  if (node.behavior.exists) return { action: "maybe", reasons: [waiting] } as const;
  if (!node.isCached) return { action: "run", reasons: await reasonsFor(session, task, undefined) } as const;
  const nodes = new Set(pending.map((other) => other.node));
  const lacksValue = pending.some((other) => other.valueIsUsed);
  const isPending = ([kind, name]: Fact, source?: Node) =>
    (source && nodes.has(source)) || (kind === "command" && lacksValue) ||
    (["input", "depfile", "tool", "program", "module"].includes(kind) &&
      session.plan.producers.holding(name.replace(/^\.\//, "")).some((product) => nodes.has(product.node)));
  const own = await explain(session, task, await assess(session, task, true), isPending);
  return { action: own.length > 0 || session.options.force ? "run" : "maybe", reasons: [...own, waiting] } as const;
}

async function forecastAlone(session: Session, task: Task): Promise<Pick<Forecast, "action" | "reasons">> {
  const { node } = task;
  if (isFreshAtAGlance(session, task) || (node.behavior.exists && await alreadyExists(session, task))) {
    return { action: "none", reasons: [] };
  }
  const assessment = node.isCached ? await assess(session, task) : undefined;
  const usesCache = assessment && mayUseCache(session, task) && !node.behavior.exists;
  const fresh = usesCache && await freshResult(session, task, assessment);
  if (fresh) {
    session.values.takeFrom(task, fresh);
    return { action: "none", reasons: [] };
  }
  const reasons = await reasonsFor(session, task, assessment);
  if (usesCache) {
    for await (const result of restorableResults(session, task, assessment, outputsOf(session, task))) {
      session.values.takeFrom(task, result);
      return { action: "restore", reasons };
    }
  }
  return { action: "run", reasons };
}

/** Says what a run would do, and changes nothing. It calls `setup` and `exists`, but no step's `execute`. */
export async function forecast(session: Session): Promise<Forecast[]> {
  await checkBeforeRun(session);
  const failure = await setUp(session);
  if (failure) throw new FlowError(`the setup of a step failed: ${messageOf(failure.cause)}${cite(failure.task.node)}`);
  const forecasts: Forecast[] = [];
  const hasWork = new Set<Task>();
  for (const task of session.plan.tasks.filter(session.isSelected)) {
    const pending = [...new Set([...task.needs, ...task.guesses])].filter((other) => hasWork.has(other));
    const outlook = await (pending.length > 0 ? forecastBehind(session, task, pending) : forecastAlone(session, task))
      .catch((error) => ({ action: "run", reasons: [`it cannot be checked: ${messageOf(error)}`] }) as const);
    if (outlook.action !== "none") hasWork.add(task);
    forecasts.push({ task, ...outlook, command: outlook.action === "none" ? undefined : commandOf(session, task) });
  }
  return forecasts;
}

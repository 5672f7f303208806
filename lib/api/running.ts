// run(), delete() and redo() in a script.
import type { Failure } from "../runners/events.ts";
import { currentActivity } from "../runners/guard.ts";
import { Memory } from "../run/memory.ts";
import { checkBeforeRun } from "../run/preflight.ts";
import { runSelected } from "../run/run.ts";
import type { Session } from "../run/session.ts";
import { ifKnown } from "../decide/values.ts";
import type { Link } from "../graph/links.ts";
import { allNodesOf } from "../graph/lookup.ts";
import type { Plan } from "../graph/plan.ts";
import { select } from "../graph/select.ts";
import { Interrupt } from "../process/interrupt.ts";
import { openReported } from "../report/reporting.ts";
import { print } from "../report/streams.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { redact } from "../util/secrets.ts";
import { planFor } from "./planning.ts";
import { program } from "./program.ts";
import { misplaced, type Source } from "./source.ts";
import type { Step } from "./step.ts";
import { checkKeys } from "./warnings.ts";

export interface RunOptions {
  /** As `-j`. */
  jobs?: number;
  /** As `-k`. */
  keepGoing?: boolean;
  /** As `-B`. */
  force?: boolean;
  /** As `-s`. */
  quiet?: boolean;
  /** Stops the run. Without it, Ctrl-C stops the run and then ends the script. */
  signal?: AbortSignal;
  /** As the flags of the same names. */
  select?: Partial<Record<"one" | "from" | "tag" | "exclude", readonly string[]>>;
}

export interface Runnable<T> extends Source<T> {
  /** Runs it and what it depends on, from a script, and gives its value. */
  run(options?: RunOptions): Promise<T>;
  /** The steps that `run` would consider, in the order of a run with one job. */
  getExecutionOrder(): Step<never, unknown>[];
  /** Prints the names of those steps. */
  printExecutionOrder(): void;
}

/** What `run()` throws for the first step that failed. `cause` is what the step threw. */
export class StepFailedError extends FlowError {
  override name = "StepFailedError";
  declare readonly step: Step<never, unknown>;
  /** The step's resolved arguments. */
  declare readonly args: unknown[];

  constructor(step: Step<never, unknown>, args: unknown[], cause: unknown) {
    super(redact(`${step.name} failed: ${messageOf(cause)}`), { cause });
    Object.defineProperties(this, { step: { value: step }, args: { value: args } });
  }
}

function errorFor({ task, args, cause }: Failure): StepFailedError {
  return new StepFailedError(task.node.behavior as Step<never, unknown>, [...args], cause);
}

const memory = new Memory();
const activeRuns = new Map<Plan, Promise<void>>();

/** Runs that share a step take turns, so that it runs once. A run inside a step cannot wait for the one around it. */
async function takeTurn(plan: Plan): Promise<Disposable> {
  const rivals = currentActivity() ? [] : [...activeRuns];
  const { promise, resolve } = Promise.withResolvers<void>();
  activeRuns.set(plan, promise);
  for (const [rival, ended] of rivals) if (plan.tasks.some(({ node }) => rival.taskOf(node))) await ended;
  return { [Symbol.dispose]: () => (activeRuns.delete(plan), resolve()) };
}

async function act(session: Session, link: Link, action: "run" | "delete" | "redo"): Promise<unknown> {
  if (action !== "run") {
    if (action === "redo") await checkBeforeRun(session);
    const { undoSelected } = await import("../run/undo.ts");
    const outcome = await undoSelected(session, { confirm: () => true });
    if (typeof outcome === "object") throw errorFor(outcome);
    if (action === "delete") return undefined;
  }
  const { failures } = await runSelected(session);
  session.signal.throwIfAborted();
  if (failures[0]) throw errorFor(failures[0]);
  for (const task of session.plan.tasks) {
    if (!session.values.has(task) && memory.has(task.node)) session.values.set(task, memory.get(task.node));
  }
  return ifKnown(() => session.values.of(link), () => undefined);
}

export async function runInScript(link: Link, options: RunOptions = {}, action: "run" | "delete" | "redo" = "run") {
  checkKeys(options, `${action}()`, ["jobs", "keepGoing", "force", "quiet", "signal", "select"]);
  const { jobs, keepGoing, quiet } = options;
  if (jobs !== undefined && !(jobs >= 1)) throw misplaced(jobs, "jobs", "a number of at least 1");
  if (program.scope.caller) throw new FlowError("run() is called inside a builder\nPass the step on instead.");
  const plan = planFor([link]);
  const steps = link.kind === "scope" ? [] : allNodesOf(link);
  const isNarrowed = ["one", "from", "tag"].some((name) => options.select?.[name as "one"]?.length);
  const reselect = () =>
    select(plan, {
      graphs: link.kind === "scope" ? [link] : [],
      contexts: steps.map((node) => node.scope),
      steps: isNarrowed ? [] : steps,
      selectors: options.select,
    });
  const selected = reselect();

  using _turn = await takeTurn(plan);
  const outer = options.signal ?? currentActivity()?.signal;
  using interrupt = outer ? undefined : new Interrupt();
  try {
    const force = options.force || action === "redo";
    const [{ environment }, signal] = [program.host, outer ?? interrupt!.signal];
    const settings = { plan, selected, reselect, environment, jobs, keepGoing, force, signal, memory };
    using reported = await openReported(settings, "write", { isSilent: quiet, throwsFailures: true });
    return await act(reported.session, link, action);
  } finally {
    // The next run may find other files.
    for (const later of plan.laters ?? []) later.close();
    if (interrupt?.status) Deno.exit(interrupt.status);
  }
}

export function executionOrderOf(link: Link): Step<never, unknown>[] {
  return planFor([link]).tasks.map(({ node }) => node.behavior as Step<never, unknown>);
}

export function printOrderOf(link: Link): void {
  print(planFor([link]).tasks.map(({ name }) => name));
}

/** The methods of a `Runnable`. */
export function runnable<T>(linkOf: () => Link): Omit<Runnable<T>, keyof Source<unknown>> {
  return {
    run: async (options) => await runInScript(linkOf(), options) as T,
    getExecutionOrder: () => executionOrderOf(linkOf()),
    printExecutionOrder: () => printOrderOf(linkOf()),
  };
}

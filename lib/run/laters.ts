// Opens the later()s of a session: in a run when their sources are done, and else as far as that can be known.
import { forecastOf } from "../decide/forecast.ts";
import { learnEdges } from "../decide/learned_edges.ts";
import { behindStandIns, growPlan, isStandIn } from "../graph/growth.ts";
import { laterOf } from "../graph/scope.ts";
import { closure, dependenciesOf, isTask, predecessorsOf, type Task } from "../graph/task.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { checkInputs, checkUnselected, recallValues, setUp, valueSourcesOf } from "./preflight.ts";
import type { Session } from "./session.ts";

export interface Growth {
  /** Why each of the stand-ins that are still there could not be opened. */
  readonly errors: ReadonlyMap<Task, unknown>;
  /** The new steps, and those that waited for them. */
  readonly affected: readonly Task[];
}

/** A step that was found to read a file of a later() without waiting for it is right only by luck. */
function warnOfEarlyReaders(session: Session, isAffected: (task: Task) => boolean, isNew: (task: Task) => boolean) {
  for (const task of session.plan.tasks) {
    const producer = !isAffected(task) && task.learned.find(isNew);
    if (!producer) continue;
    const advice = `Give it that later() in .inputs(…).`;
    session.warn(
      task,
      `it reads an output of ${producer.name}, but does not wait for the later() that declares it${
        cite(task.node)
      }\n${advice}`,
    );
  }
}

/** Runs the builders, and makes the plan again once for all of them. The selection is still to be made again. */
export function open(session: Session, standIns: readonly Task[]): Growth {
  const { plan, values, disk, ids } = session;
  const errors = new Map<Task, unknown>();
  const refuse = (task: Task, error: unknown) => (errors.set(task, error), laterOf(task.node)!.close());
  const [before, waiting] = [new Set(plan.tasks), behindStandIns(plan, standIns.slice())];
  // A step's id must not hang on what has been opened when it is first asked for.
  ids.renew();
  for (const task of standIns) {
    try {
      laterOf(task.node)!.open(values.argsOf(task));
    } catch (error) {
      refuse(task, error);
    }
  }
  try {
    growPlan(plan, waiting);
  } catch (error) {
    for (const task of standIns) if (!errors.has(task)) refuse(task, error);
    return { errors, affected: [] };
  }
  disk.forget();
  ids.renew();
  const isAffected = (task: Task) => !before.has(task) || waiting.has(task);
  if (learnEdges(session)) warnOfEarlyReaders(session, isAffected, (task) => !before.has(task));
  return { errors, affected: plan.tasks.filter(isAffected) };
}

/** Does for the steps that have joined a run what was done for the others before it. */
export async function prepare(session: Session, { affected }: Growth, isDone: (task: Task) => boolean): Promise<void> {
  const { values, isSelected } = session;
  const tasks = affected.filter(isSelected);
  await session.captured.loadCode(tasks);
  checkInputs(session, tasks);
  await recallValues(session, tasks, (source) => values.has(source) || !isDone(source));
  for (const task of tasks) {
    const lost = valueSourcesOf(session, task).find((source) =>
      isSelected(source) && isDone(source) && !values.has(source)
    );
    if (!lost) continue;
    throw new FlowError(
      `${task.name} needs the value of ${lost.name}, which was not kept${cite(task.node, lost.node)}\n` +
        "Make that step a source of the later(), and take its value there: later([a, b], ([valueOfA, valueOfB]) => …).",
    );
  }
  await checkUnselected(session);
  await setUpOrThrow(session);
}

export async function setUpOrThrow(session: Session, tasks = session.selected): Promise<void> {
  const failure = await setUp(session, tasks);
  if (failure) throw new FlowError(`the setup of a step failed: ${messageOf(failure.cause)}${cite(failure.task.node)}`);
}

/** Opens round after round, since a later() may declare others. */
async function openAll(session: Session, choose: (standIns: Task[]) => Promise<Task[]>): Promise<Map<Task, unknown>> {
  const errors = new Map<Task, unknown>();
  for (;;) {
    const closed = session.plan.tasks.filter((task) => isStandIn(task) && !errors.has(task));
    const chosen = closed.length > 0 ? await choose(closed) : [];
    if (chosen.length === 0) return errors;
    for (const [task, error] of open(session, chosen).errors) errors.set(task, error);
    session.reselect();
  }
}

/** Opens each later() whose sources have nothing to do. It changes no file, and throws what a builder throws. */
export async function openFresh(session: Session): Promise<void> {
  const errors = await openAll(session, async (standIns) => {
    const before = closure(standIns.flatMap(dependenciesOf), predecessorsOf);
    const tasks = session.plan.tasks.filter((task) => before.has(task) && isTask(task));
    await session.captured.loadCode(tasks);
    await setUpOrThrow(session, tasks);
    const forecasts = await forecastOf(session, tasks);
    const fresh = new Set(forecasts.filter(({ action }) => action === "none").map(({ task }) => task));
    return standIns.filter(({ needs }) => needs.every((source) => fresh.has(source)));
  });
  for (const [task, error] of errors) if (session.isSelected(task)) throw error;
}

/** Opens each later() with what its sources last left, fresh or not, to find the steps that have run. */
export async function openAsLastRun(session: Session): Promise<void> {
  const { values, disk } = session;
  const isThere = (source: Task) =>
    !isStandIn(source) && source.node.outputs.every(({ path, isGlob }) => isGlob || disk.stat(path));
  await openAll(session, async (standIns) => {
    await recallValues(session, standIns, (source) => values.has(source));
    return standIns.filter((task) =>
      task.needs.every(isThere) && valueSourcesOf(session, task).every((source) => values.has(source))
    );
  });
}

/** Puts the stand-ins back, since the sources are to run again. */
export function closeAll(session: Session): void {
  const { plan } = session;
  if (!plan.laters?.some(({ isOpen }) => isOpen)) return;
  for (const later of plan.laters) later.close();
  growPlan(plan, new Set(plan.tasks));
  session.ids.renew();
  session.reselect();
}

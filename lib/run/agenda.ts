// What the scheduler is told of a run: which steps go first, what each takes up, and which hold the others back.
import { isTask, predecessorsOf, type Task, type Vertex } from "../graph/task.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import type { Agenda } from "./scheduler.ts";
import type { Session } from "./session.ts";
import type { Claim, Share } from "./slots.ts";

const TERMINAL = { name: "\0terminal", size: 1, weight: 1 };

/** How long a step took when it last ran. */
export function expectedMillis({ cache, ids }: Session, task: Task): number | undefined {
  return cache.states.summaries.get(ids.of(task))?.millis || undefined;
}

/** For each vertex, the time of the longest path from its start to the end of the run. */
function remainingTimes(session: Session): Float64Array {
  const { vertices, tasks } = session.plan;
  const known = tasks.flatMap((task) => expectedMillis(session, task) ?? []);
  const guess = known.length > 0 ? known.reduce((sum, millis) => sum + millis) / known.length : 1;
  const remaining = new Float64Array(vertices.length);
  for (let at = vertices.length - 1; at >= 0; at--) {
    const vertex = vertices[at]!;
    if (isTask(vertex) && session.isSelected(vertex)) remaining[at]! += expectedMillis(session, vertex) ?? guess;
    for (const { index } of predecessorsOf(vertex)) remaining[index] = Math.max(remaining[index]!, remaining[at]!);
  }
  return remaining;
}

/** A step that cleans declares none of what it removes, so only its place in the order can say what must wait. */
function barrierOf(task: Task): "first" | "alone" | undefined {
  const { node: { isCached, command, edge }, name } = task;
  if (edge?.cleans) return "alone";
  if (isCached || command?.service) return undefined;
  if (/^(dist|real)?clean(?![a-z])/.test(name)) return "alone";
  return command?.template.programs[0]?.[0] === "rm" && predecessorsOf(task).length === 0 ? "first" : undefined;
}

export function agendaOf(session: Session): Agenda {
  const { shuffle, localJobs, focus } = session.options;
  let remaining: { of: readonly Vertex[]; times: Float64Array } | undefined;
  /** Of the ready steps, the one with the highest priority starts first. With one job, all are equal. */
  const priorityOf = (task: Task) => {
    if (shuffle !== undefined) return new Fingerprint().number(shuffle).text(task.name).finish();
    if (session.jobs === 1) return 0;
    const { vertices } = session.plan;
    if (remaining?.of !== vertices) remaining = { of: vertices, times: remainingTimes(session) };
    return remaining.times[task.index]!;
  };
  const claimOf = (task: Task): Claim => {
    const { policy, command, id } = task.node;
    const { isRemote } = session.executorOf(task);
    const weight = isRemote ? 1 : policy.cpus ?? 1;
    const pools: Share[] = policy.pool ? [{ ...policy.pool, weight: 1 }] : [];
    if (command?.interactive) pools.push(TERMINAL);
    if (localJobs && !isRemote) pools.push({ name: "\0here", size: localJobs, weight: Math.min(weight, localJobs) });
    for (const { node } of new Set(task.rivals)) pools.push({ name: `\0${[id, node.id].sort()}`, size: 1, weight: 1 });
    return { priority: priorityOf(task), order: task.index, weight, pools };
  };
  return {
    get vertices() {
      return session.plan.vertices;
    },
    get mayStart() {
      return session.mayStart;
    },
    jobs: session.jobs,
    focus,
    isSelected: session.isSelected,
    barrierOf,
    claimOf,
  };
}

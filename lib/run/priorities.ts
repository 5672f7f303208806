import { Fingerprint } from "../store/fingerprint.ts";
import { isTask, predecessorsOf, type Task } from "../graph/task.ts";
import type { Session } from "./session.ts";

/** How long a step took when it last ran. */
export function expectedMillis(session: Session, task: Task): number | undefined {
  return session.cache.records.summaries.get(session.ids.of(task))?.millis || undefined;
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

/** Of the ready steps, the one with the highest priority starts first. With one job, all are equal. */
export function prioritiesOf(session: Session): (task: Task) => number {
  const { shuffle } = session.options;
  if (shuffle !== undefined) return (task) => new Fingerprint().number(shuffle).text(task.name).finish();
  if (session.jobs === 1) return () => 0;
  let remaining: Float64Array | undefined;
  return (task) => (remaining ??= remainingTimes(session))[task.index]!;
}

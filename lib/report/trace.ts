import type { RunEvent } from "../runners/events.ts";
import type { Plan } from "../graph/plan.ts";
import { isTask, predecessorsOf, type Task, type Vertex } from "../graph/task.ts";
import { redact } from "../util/secrets.ts";
import { columns, formatMillis, printable } from "./style.ts";

interface Span {
  readonly task: Task;
  readonly name: string;
  readonly start: number;
  readonly millis: number;
  readonly args?: Record<string, unknown>;
}

/** Collects when each step was at work, for Perfetto and for the critical path. */
export class Trace {
  readonly #origin = performance.now();
  readonly #started = new Map<Task, { start: number; command?: string }>();
  readonly #steps = new Map<Task, Span>();
  readonly #phases: Span[] = [];

  handle(event: RunEvent): void {
    const now = performance.now() - this.#origin;
    if (event.type === "start") this.#started.set(event.task, { start: now, command: event.command });
    else if (event.type === "phase" && event.millis !== undefined) {
      this.#phases.push({ task: event.task, name: event.name, start: now - event.millis, millis: event.millis });
    } else if ((event.type === "finish" || event.type === "ready") && !this.#steps.has(event.task)) {
      const { task } = event;
      const status = event.type === "finish" ? event.status : "ready";
      if (status === "fresh" || status === "skipped") return;
      const { start = now - event.millis, command } = this.#started.get(task) ?? {};
      this.#steps.set(task, { task, name: task.name, start, millis: now - start, args: { status, command } });
    }
  }

  /** In Chrome's trace event format, with a lane for each job. */
  toJson(): string {
    const laneEnds: number[] = [];
    const lanes = new Map<Task, number>();
    for (const { task, start, millis } of [...this.#steps.values()].sort((a, b) => a.start - b.start)) {
      const free = laneEnds.findIndex((end) => end <= start);
      lanes.set(task, free < 0 ? laneEnds.length : free);
      laneEnds[lanes.get(task)!] = start + millis;
    }
    const micros = (millis: number) => Math.round(millis * 1000);
    const spans = [...this.#steps.values(), ...this.#phases].map(({ task, name, start, millis, args }) => {
      const times = { ts: micros(start), dur: micros(start + millis) - micros(start) };
      return { ph: "X", cat: args ? "step" : "phase", name, pid: 1, tid: (lanes.get(task) ?? 0) + 1, ...times, args };
    });
    const names = laneEnds.map((_, at) => ({
      ph: "M",
      name: "thread_name",
      pid: 1,
      tid: at + 1,
      args: { name: `job ${at + 1}` },
    }));
    return redact(JSON.stringify({ traceEvents: [...names, ...spans], displayTimeUnit: "ms" }));
  }

  /** The chain of dependent steps that took longest: no number of jobs makes the run shorter than that. */
  describeCriticalPath({ vertices }: Plan): string[] {
    const totals = new Float64Array(vertices.length);
    const heaviest = (among: readonly Vertex[]) =>
      among.reduce<Vertex | undefined>(
        (best, next) => best && totals[best.index]! >= totals[next.index]! ? best : next,
        undefined,
      );
    const spanOf = (vertex: Vertex) => isTask(vertex) ? this.#steps.get(vertex) : undefined;
    for (const vertex of vertices) {
      totals[vertex.index] = (totals[heaviest(predecessorsOf(vertex))?.index ?? -1] ?? 0) +
        (spanOf(vertex)?.millis ?? 0);
    }
    const path: Span[] = [];
    for (let vertex = heaviest(vertices); vertex; vertex = heaviest(predecessorsOf(vertex))) {
      if (spanOf(vertex)) path.push(spanOf(vertex)!);
    }
    const total = formatMillis(path.reduce((sum, { millis }) => sum + millis, 0));
    const rows = path.reverse().map(({ name, millis }) => [formatMillis(millis), printable(name)] as const);
    return [`critical path: ${total}`, ...columns(rows)];
  }
}

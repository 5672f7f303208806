// What a step at work needs of the run around it.
import type { World } from "../decide/world.ts";
import type { Task } from "../graph/task.ts";
import type { Listener } from "./events.ts";

export interface Host extends World {
  readonly emit: Listener;
  readonly signal: AbortSignal;
  /** This run and those around it, outermost first. */
  readonly runIds: readonly string[];
  /** Something that a function step left running has thrown. */
  onLateFailure(task: Task, cause: unknown): void;
}

import type { Task } from "../graph/task.ts";
import type { Stream } from "../process/executor.ts";

export type Status = "ran" | "fresh" | "restored" | "failed" | "skipped";
export type Level = "debug" | "info" | "warn" | "error";
export type Counts = Record<Status, number>;

export interface Failure {
  readonly task: Task;
  /** Its resolved arguments, as far as they were known. */
  readonly args: readonly unknown[];
  readonly cause: unknown;
  /** The expanded command, for a command step. */
  readonly command?: string;
}

/** All that the engine says. Each selected step gets one `finish`; only one that executes gets a `start`. */
export type RunEvent =
  | { type: "begin"; tasks: readonly Task[]; jobs: number; expectedMillis(task: Task): number | undefined }
  /** The run has gained steps. `tasks` are all that it has now. */
  | { type: "grow"; tasks: readonly Task[] }
  /** `reasons` says why it runs, if that was asked for. */
  | { type: "start"; task: Task; command?: string; reasons?: readonly string[] }
  | { type: "output"; task: Task; stream: Stream; bytes: Uint8Array }
  | { type: "log"; task?: Task; level: Level; message: string }
  /** Sent when a phase starts, and again with `millis` when it ends well. */
  | { type: "phase"; task: Task; name: string; position: number; total?: number; millis?: number }
  | { type: "progress"; task: Task; done: number; total?: number }
  /** A service is up, and holds no job slot any more. */
  | { type: "ready"; task: Task; millis: number }
  /** All else is done, and the run stays only for these services. */
  | { type: "serving"; tasks: readonly Task[] }
  | { type: "finish"; task: Task; status: Status; millis: number; failure?: Failure; reasons?: readonly string[] }
  | { type: "undone"; task: Task }
  | { type: "end"; counts: Counts; millis: number; failures: readonly Failure[]; interrupted: boolean };

export type Listener = (event: RunEvent) => void;

// Remembers which phase a step is in, so that its failure can name it.
import type { Task } from "../graph/task.ts";

export interface Phase {
  readonly name: string;
  readonly position: number;
  readonly total?: number;
}

const latest = new WeakMap<Task, Phases>();

/** The phases of one call of a step's code. */
export class Phases {
  readonly #open = new Set<Phase>();
  /** The innermost phase that each error came out of. */
  readonly #thrown = new Map<unknown, Phase>();
  /** The one that was open when the step was told to stop. */
  #stopped: Phase | undefined;

  constructor(task: Task, readonly signal: AbortSignal) {
    latest.set(task, this);
  }

  async within<T>(phase: Phase, work: () => T): Promise<Awaited<T>> {
    this.#open.add(phase);
    try {
      return await work();
    } catch (error) {
      if (!this.#thrown.has(error)) this.#thrown.set(error, phase);
      throw error;
    } finally {
      if (this.signal.aborted) this.#stopped ??= phase;
      this.#open.delete(phase);
    }
  }

  /** The phase that threw `cause`, or else the one that the step was in when it was stopped. */
  static atFault(task: Task, cause: unknown): Phase | undefined {
    const phases = latest.get(task);
    if (!phases) return undefined;
    const inner = cause instanceof Error ? cause.cause : undefined;
    return phases.#thrown.get(cause) ?? phases.#thrown.get(inner) ?? phases.#stopped ?? [...phases.#open].at(-1);
  }
}

import { isTerminalTaken, windowSize } from "../process/pty.ts";
import type { RunEvent } from "../runners/events.ts";
import type { Task } from "../graph/task.ts";
import { type ProgressState, renderProgress } from "./progress_view.ts";
import type { Overlay, Screen } from "./screen.ts";
import { write } from "./streams.ts";
import { phaseTitle } from "./style.ts";

const FRAME_MS = 100;
const [ERASE_BELOW, LINE_DOWN, SAVE_CURSOR, RESTORE_CURSOR] = ["\x1b[J", "\x1bD", "\x1b7", "\x1b8"];

interface Running {
  readonly start: number;
  phase?: string;
  /** The rate is taken from the first report on, since a step may resume with much done. */
  progress?: { done: number; total?: number; first: number; since: number };
}

/**
 * The display under the log on a terminal. It is drawn on the lines below the cursor, which stays where it was. So a
 * question from sudo or ssh lands above it and is never erased, and erasing takes no count of lines, which a resize
 * would spoil. The cursor is never hidden, so not even `kill -9` can lose it.
 */
export class LiveProgress implements Overlay {
  #isDrawn = false;
  #timer: ReturnType<typeof setInterval> | undefined;
  #begin: Extract<RunEvent, { type: "begin" }> | undefined;
  readonly #done = new Set<Task>();
  readonly #running = new Map<Task, Running>();
  /** The time that the steps without a recorded duration have taken in this run. */
  readonly #unrecorded = { millis: 0, count: 0 };

  constructor(readonly screen: Screen) {}

  erase(): void {
    if (this.#isDrawn) write("stdout", ERASE_BELOW);
    this.#isDrawn = false;
  }

  #millisLeft(now: number): number | undefined {
    const { tasks, jobs, expectedMillis } = this.#begin!;
    const guess = this.#unrecorded.millis / this.#unrecorded.count;
    let [sum, longest] = [0, 0];
    for (const task of tasks) {
      if (this.#done.has(task)) continue;
      const left = Math.max(0, (expectedMillis(task) ?? guess) - (now - (this.#running.get(task)?.start ?? now)));
      [sum, longest] = [sum + left, Math.max(longest, left)];
    }
    return Number.isNaN(sum) ? undefined : Math.max(sum / jobs, longest);
  }

  #state(): ProgressState {
    const now = performance.now();
    const running = Array.from(this.#running, ([{ name }, { start, phase, progress }]) => ({
      name,
      millis: now - start,
      phase,
      progress: progress && { ...progress, rate: (progress.done - progress.first) / (now - progress.since) },
    }));
    return { done: this.#done.size, total: this.#begin!.tasks.length, millisLeft: this.#millisLeft(now), running };
  }

  #draw(): void {
    if (this.screen.openLine || [...this.#running.keys()].some(({ node }) => node.command?.interactive)) return;
    if (isTerminalTaken()) return this.erase();
    const lines = renderProgress(this.#state(), windowSize());
    // Scrolling comes first, since a saved place does not scroll with the text.
    const makeRoom = `${LINE_DOWN.repeat(lines.length)}\x1b[${lines.length}A`;
    write("stdout", `${ERASE_BELOW}${makeRoom}${SAVE_CURSOR}\r\n${lines.join("\r\n")}${RESTORE_CURSOR}`);
    this.#isDrawn = true;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.erase();
  }

  handle(event: RunEvent): void {
    const running = "task" in event && event.task ? this.#running.get(event.task) : undefined;
    if (event.type === "begin") {
      this.#begin = event;
      Deno.unrefTimer(this.#timer = setInterval(() => this.#draw(), FRAME_MS));
    } else if (event.type === "grow") this.#begin = { ...this.#begin!, tasks: event.tasks };
    else if (event.type === "start") this.#running.set(event.task, { start: performance.now() });
    else if (event.type === "phase" && running) {
      running.phase = event.millis === undefined ? phaseTitle(event) : undefined;
    } else if (event.type === "progress" && running) {
      const { done, total } = event;
      const goesOn = running.progress && running.progress.done <= done;
      running.progress = { first: done, since: performance.now(), ...goesOn && running.progress, done, total };
    } else if (event.type === "finish" || event.type === "ready") {
      if (running && this.#begin!.expectedMillis(event.task) === undefined) {
        this.#unrecorded.millis += event.millis;
        this.#unrecorded.count++;
      }
      this.#running.delete(event.task);
      this.#done.add(event.task);
    } else if (event.type === "end" || event.type === "serving") this.stop();
  }
}

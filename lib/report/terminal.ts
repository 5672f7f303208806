import { TOO_MUCH_OUTPUT } from "../decide/command_result.ts";
import type { Counts, Failure, RunEvent, Status } from "../runners/events.ts";
import type { Task } from "../graph/task.ts";
import { messageOf } from "../util/errors.ts";
import { placeOf } from "../util/places.ts";
import { describeFailure, errorLine, warningLine } from "./errors.ts";
import { annotation, isOnGitHub } from "./github.ts";
import type { Screen } from "./screen.ts";
import { StepOutput } from "./step_output.ts";
import { formatMillis, paint, phaseTitle, printable, STATUS_TONES, type Tone } from "./style.ts";

export interface TerminalOptions {
  /** Only what steps print, warnings and failures. */
  readonly isSilent?: boolean;
  readonly isDebug?: boolean;
  /** The caller gets each failure as an exception, so it is not described here. */
  readonly throwsFailures?: boolean;
}

type EventOf<T> = Extract<RunEvent, { type: T }>;

/** In a larger run, the steps that did nothing are only counted. */
export const LIST_IDLE_UP_TO = 20;
const PROGRESS_LINE_MS = 10_000;

export function summaryOf(counts: Counts, millis: number, tint = paint): string {
  const parts = (Object.entries(counts) as [Status, number][]).filter(([, count]) => count > 0)
    .map(([status, count]) => status === "fresh" ? `${count} fresh` : tint(STATUS_TONES[status], `${count} ${status}`));
  return `${parts.join(", ") || "nothing to do"} in ${formatMillis(millis)}`;
}

/** The log of a run, for people. */
export class Terminal {
  readonly #output: StepOutput;
  #listsIdle = false;
  /** While an interactive step has the terminal, all else waits here. */
  #lent: { to: Task; events: RunEvent[] } | undefined;
  readonly #lastProgress = new Map<Task, number>();
  readonly #failed = new Set<Task>();

  constructor(readonly screen: Screen, readonly options: TerminalOptions, root: string) {
    this.#output = new StepOutput(screen, !options.isSilent, root);
  }

  #line(text: string, stream: "stdout" | "stderr" = "stdout"): void {
    this.#output.yieldFloor();
    this.screen.line(text, stream);
  }

  #stepLine(tone: Tone, word: string, task: Task, rest = ""): void {
    if (this.options.isSilent) return;
    this.#line(`${paint(tone, word.padEnd(8))} ${printable(task.name)}${rest && ` ${paint("dim", rest)}`}`);
  }

  #explain(task: Task, reasons: readonly string[] | undefined): void {
    if (reasons) {
      this.#line([`${printable(task.name)}:`, ...limited(reasons).map((reason) => `  ${reason}`)].join("\n"));
    }
  }

  #start({ task, command, reasons }: EventOf<"start">): void {
    this.#output.start(task);
    this.#explain(task, reasons);
    if (this.options.isDebug) this.#stepLine("dim", "start", task, command && `$ ${command}`);
    if (!task.node.command?.interactive) return;
    if (!this.options.isSilent) this.#line(paint("bold", `» ${printable(task.name)}`));
    this.screen.overlay?.erase();
    this.#lent = { to: task, events: [] };
  }

  #finish({ task, status, millis, reasons }: EventOf<"finish">): void {
    const isIdle = status === "fresh" || status === "skipped";
    if (status === "failed") this.#failed.add(task);
    this.#explain(task, reasons);
    this.#output.finish(task, status === "failed");
    if (!isIdle || this.#listsIdle) {
      this.#stepLine(STATUS_TONES[status], status, task, isIdle ? "" : formatMillis(millis));
    }
    this.#output.catchUp();
  }

  #log({ task, level, message }: EventOf<"log">): void {
    const text = task ? `${printable(task.name)}: ${message}` : message;
    if (level === "warn") this.#line(warningLine(text), "stderr");
    else if (level === "error") this.#line(errorLine(text), "stderr");
    else if (!task) this.#line(text, "stderr");
    else if (level === "debug" ? this.options.isDebug : !this.options.isSilent) {
      this.#line(level === "debug" ? paint("dim", text) : text);
    }
  }

  /** Without the live display, a long step says now and then how far it is. */
  #progress({ task, done, total }: EventOf<"progress">): void {
    const now = performance.now();
    const last = this.#lastProgress.get(task);
    if (last !== undefined && now - last < PROGRESS_LINE_MS) return;
    this.#lastProgress.set(task, now);
    if (last !== undefined) this.#stepLine("dim", "", task, total === undefined ? `${done}` : `${done}/${total}`);
  }

  showFailure(failure: Failure): void {
    const { task, cause } = failure;
    const isDescribed = !this.options.throwsFailures;
    if (isDescribed && isOnGitHub) {
      this.#line(annotation(`${task.name} failed`, messageOf(cause), task.node.site ? placeOf(task.node.site) : ""));
    }
    if (isDescribed) this.#line(`\n${errorLine(describeFailure(failure))}`, "stderr");
    // So much would bury the error.
    this.#output.finish(task, messageOf(cause) !== TOO_MUCH_OUTPUT);
    this.#output.showKept(task, isDescribed);
  }

  #end({ counts, millis, failures, interrupted }: EventOf<"end">): void {
    const shown = interrupted ? failures.filter(({ cause }) => messageOf(cause) !== "interrupted") : failures;
    this.#output.flushAll(new Set(shown.map(({ task }) => task)));
    if (!this.options.isSilent) this.#line(summaryOf(counts, millis) + (interrupted ? " (interrupted)" : ""));
    // The one that stopped the run comes last.
    for (const failure of shown.toReversed()) this.showFailure(failure);
  }

  handle(event: RunEvent): void {
    if (this.#lent && event.type !== "output") {
      const { to, events } = this.#lent;
      events.push(event);
      if (event.type !== "finish" || event.task !== to) return;
      this.#lent = undefined;
      return events.forEach((waiting) => this.handle(waiting));
    }
    const isLive = this.screen.overlay !== undefined;
    switch (event.type) {
      case "begin":
      case "grow":
        this.#listsIdle = event.tasks.length <= LIST_IDLE_UP_TO || this.options.isDebug === true;
        return;
      case "start":
        return this.#start(event);
      case "output":
        return this.#output.add(event.task, event.stream, event.bytes);
      case "log":
        return this.#log(event);
      case "phase":
        if (event.millis === undefined || (isLive && !this.options.isDebug)) return;
        return this.#stepLine("dim", "", event.task, `${phaseTitle(event)} ${formatMillis(event.millis)}`);
      case "progress":
        return isLive ? undefined : this.#progress(event);
      case "ready":
        return this.#stepLine("green", "ready", event.task, formatMillis(event.millis));
      case "serving":
        if (this.options.isSilent) return;
        return this.#line(`${event.tasks.map(({ name }) => printable(name)).join(", ")} stays up; Ctrl-C stops it`);
      case "undone":
        this.#output.finish(event.task, false);
        return this.#stepLine("yellow", "deleted", event.task);
      case "finish":
        return this.#finish(event);
      case "end":
        return this.#end(event);
    }
  }

  close(): void {
    this.#output.flushAll(this.#failed);
    this.screen.endLine();
  }
}

/** The first of many reasons, and a count of the rest. */
export function limited(reasons: readonly string[], most = 12): readonly string[] {
  return reasons.length > most ? [...reasons.slice(0, most - 1), `… and ${reasons.length - most + 1} more`] : reasons;
}

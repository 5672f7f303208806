import type { Task } from "../graph/task.ts";
import type { Stream } from "../process/executor.ts";
import { decode } from "../util/bytes.ts";
import { remember } from "../util/collections.ts";
import { groupEnd, groupStart, isOnGitHub } from "./github.ts";
import { LineBuffer } from "../process/lines.ts";
import type { Screen } from "./screen.ts";
import { Spool, Tail } from "./spool.ts";
import { paint, printable } from "./style.ts";

/** How long a line that has not ended, such as a row of dots, is kept back from a live stream. */
const PARTIAL_LINE_MS = 200;

interface Channel {
  readonly lines: LineBuffer;
  readonly spool: Spool;
  /** The end of what has been shown already. */
  shown?: Tail;
  timer?: ReturnType<typeof setTimeout>;
}

/** Shows what steps print: live for one that runs alone, and otherwise in one piece when it ends. */
export class StepOutput {
  readonly #running = new Set<Task>();
  readonly #channels = new Map<Task, Channel>();
  /** The step whose heading stands above the last lines. */
  #speaker: Task | undefined;

  constructor(readonly screen: Screen, readonly hasHeadings: boolean) {}

  #isLive(task: Task): boolean {
    const { command } = task.node;
    return !command?.quiet && (command?.service !== undefined || (this.#running.size === 1 && this.#running.has(task)));
  }

  /** To be called before anything else is printed. */
  yieldFloor(): void {
    if (this.#speaker && this.hasHeadings && isOnGitHub) this.screen.line(groupEnd);
    this.#speaker = undefined;
  }

  #show(task: Task, channel: Channel, stream: Stream, bytes: Uint8Array): void {
    const name = printable(task.name);
    (channel.shown ??= new Tail()).add(bytes);
    if (task.node.command?.service) {
      this.yieldFloor();
      const prefix = paint("dim", `${name} | `, stream);
      return this.screen.line(decode(bytes).replace(/\n$/, "").replace(/^/gm, () => prefix), stream);
    }
    if (this.#speaker !== task) {
      this.yieldFloor();
      if (this.hasHeadings) this.screen.line(isOnGitHub ? groupStart(name) : paint("bold", `» ${name}`));
      else this.screen.endLine();
      this.#speaker = task;
    }
    this.screen.bytes(stream, bytes);
  }

  #showSpooled(task: Task, channel: Channel): void {
    if (channel.spool.isEmpty) return;
    for (const [stream, bytes] of channel.spool.drain()) this.#show(task, channel, stream, bytes);
  }

  add(task: Task, stream: Stream, bytes: Uint8Array): void {
    const channel: Channel = remember(this.#channels, task, () => ({
      spool: new Spool(),
      lines: new LineBuffer((stream, bytes) => {
        if (!this.#isLive(task)) return channel.spool.add(stream, bytes);
        this.#showSpooled(task, channel);
        this.#show(task, channel, stream, bytes);
      }),
    }));
    channel.lines.add(stream, bytes);
    clearTimeout(channel.timer);
    if (!channel.lines.isHolding) return;
    channel.timer = setTimeout(() => this.#isLive(task) && channel.lines.flush(), PARTIAL_LINE_MS);
    Deno.unrefTimer(channel.timer);
  }

  start(task: Task): void {
    if (!task.node.command?.service) this.#running.add(task);
  }

  /** Shows the rest of a step's output, unless it is `kept` for `showKept`. */
  finish(task: Task, isKept: boolean): void {
    this.#running.delete(task);
    const channel = this.#channels.get(task);
    if (!channel) return;
    clearTimeout(channel.timer);
    channel.lines.flush();
    if (isKept) return;
    if (task.node.command?.quiet) channel.spool.discard();
    else this.#showSpooled(task, channel);
    this.#channels.delete(task);
  }

  /** Lets a step that is now alone catch up. */
  catchUp(): void {
    if (this.#running.size !== 1) return;
    const [task] = this.#running;
    const channel = this.#channels.get(task!);
    if (channel && this.#isLive(task!)) this.#showSpooled(task!, channel);
  }

  /** Shows a failed step's output on standard error. Of what was live before, the end is repeated if asked for. */
  showKept(task: Task, repeats: boolean): void {
    const channel = this.#channels.get(task);
    if (!channel) return;
    this.#channels.delete(task);
    if (repeats && channel.shown) {
      if (channel.shown.isCut) {
        this.screen.line(paint("dim", "… (the start of its output is above)", "stderr"), "stderr");
      }
      this.screen.bytes("stderr", channel.shown.bytes);
    }
    for (const [, bytes] of channel.spool.drain()) this.screen.bytes("stderr", bytes);
    this.screen.endLine();
  }

  /** Shows what steps have printed outside their run, as in `setup`. */
  flushAll(except: ReadonlySet<Task>): void {
    for (const task of [...this.#channels.keys()]) if (!except.has(task)) this.finish(task, false);
    this.yieldFloor();
  }
}

import { resolve } from "@std/path";
import type { Task } from "../graph/task.ts";
import type { Stream } from "../process/executor.ts";
import { decode } from "../util/bytes.ts";
import { remember } from "../util/collections.ts";
import { userFolder } from "../util/places.ts";
import { EscapeFilter, hasEscapes, withoutEscapes } from "./escapes.ts";
import { groupEnd, groupStart, isOnGitHub } from "./github.ts";
import { LineBuffer } from "../process/lines.ts";
import type { Screen } from "./screen.ts";
import { Spool, Tail } from "./spool.ts";
import { write } from "./streams.ts";
import { hasColor, isCapableTerminal, paint, printable, serviceLines } from "./style.ts";

/** How long a line that has not ended, such as a row of dots, is kept back from a live stream. */
const PARTIAL_LINE_MS = 200;
/** `src/a.c:12` or `src/a.ts(12,`, at the start of a word. */
const RELATIVE_PLACE = /(?:^|[\s("])[\w.@+-][\w./@+-]{0,200}\.[a-z]\w*(?::|\(|", line )\d/im;
/** Plain text and a visible cursor, whatever a command has left behind. */
const RESET = "\x1b[0m\x1b[?25h";

interface Channel {
  readonly lines: LineBuffer;
  readonly spool: Spool;
  readonly filters: Record<Stream, EscapeFilter>;
  hasShown?: boolean;
  /** The end of what GitHub has folded away. */
  folded?: Tail;
  timer?: ReturnType<typeof setTimeout>;
}

/** Shows what steps print: live for one that runs alone, and otherwise in one piece when it ends. */
export class StepOutput {
  readonly #running = new Set<Task>();
  readonly #channels = new Map<Task, Channel>();
  /** The step whose heading stands above the last lines. */
  #speaker: Task | undefined;
  /** The folder that the paths in the last lines start from, where that is not the user's. */
  #entered: string | undefined;
  /** The terminal that the last lines have sent escape codes to. */
  #altered: Stream | undefined;

  constructor(readonly screen: Screen, readonly hasHeadings: boolean, readonly root: string) {}

  #isLive(task: Task): boolean {
    const { command } = task.node;
    return !command?.quiet && (command?.service !== undefined || (this.#running.size === 1 && this.#running.has(task)));
  }

  /** To be called before anything else is printed. */
  yieldFloor(): void {
    if (this.#altered) write(this.#altered, RESET);
    if (this.#entered) this.screen.line(paint("dim", `flow: Leaving directory '${this.#entered}'`, "stderr"), "stderr");
    if (this.#speaker && this.hasHeadings && isOnGitHub) this.screen.line(groupEnd);
    this.#speaker = this.#entered = this.#altered = undefined;
  }

  /** Editors read make's two lines to find the files that a compiler names. */
  #enterFolderOf({ node }: Task, bytes: Uint8Array): void {
    if (this.#entered || !node.command) return;
    const folder = resolve(this.root, node.command.cwd);
    if (folder === userFolder() || !RELATIVE_PLACE.test(withoutEscapes(decode(bytes)))) return;
    this.#entered = printable(folder);
    this.screen.line(paint("dim", `flow: Entering directory '${this.#entered}'`, "stderr"), "stderr");
  }

  /** What a stream is to get of some output: escape codes only where it has colour. */
  #fit(channel: Channel, wanted: Stream, bytes: Uint8Array): Uint8Array {
    const stream = this.screen.streamFor(wanted);
    if (!hasColor(stream)) return channel.filters[wanted].pass(bytes);
    if (hasEscapes(bytes) && isCapableTerminal(stream)) this.#altered = stream;
    return bytes;
  }

  #write(task: Task, channel: Channel, stream: Stream, bytes: Uint8Array): void {
    this.#enterFolderOf(task, bytes);
    this.screen.bytes(stream, this.#fit(channel, stream, bytes));
  }

  #show(task: Task, channel: Channel, stream: Stream, bytes: Uint8Array): void {
    const name = printable(task.name);
    channel.hasShown = true;
    if (task.node.command?.service) {
      this.yieldFloor();
      return this.screen.line(serviceLines(task.name, decode(this.#fit(channel, stream, bytes)), stream), stream);
    }
    if (this.#speaker !== task) {
      this.yieldFloor();
      if (this.hasHeadings) this.screen.line(isOnGitHub ? groupStart(name) : paint("bold", `» ${name}`));
      else this.screen.endLine();
      this.#speaker = task;
    }
    if (this.hasHeadings && isOnGitHub) (channel.folded ??= new Tail()).add(bytes);
    this.#write(task, channel, stream, bytes);
  }

  #showSpooled(task: Task, channel: Channel): void {
    if (channel.spool.isEmpty) return;
    for (const [stream, bytes] of channel.spool.drain()) this.#show(task, channel, stream, bytes);
  }

  add(task: Task, stream: Stream, bytes: Uint8Array): void {
    const channel: Channel = remember(this.#channels, task, () => ({
      spool: new Spool(),
      filters: { stdout: new EscapeFilter(), stderr: new EscapeFilter() },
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

  /** Shows what is left of a failed step's output, on standard error. No line comes twice, unless GitHub hides it. */
  showKept(task: Task, isDescribed: boolean): void {
    const channel = this.#channels.get(task);
    if (!channel) return;
    this.#channels.delete(task);
    const { hasShown, folded, spool } = channel;
    if (isDescribed && hasShown && (!folded || folded.isCut)) {
      const part = folded || !spool.isEmpty ? "the start of its output" : "its output";
      this.screen.line(paint("dim", `  (${part} is above)`, "stderr"), "stderr");
    }
    if (isDescribed && folded) this.#write(task, channel, "stderr", folded.bytes);
    for (const [, bytes] of spool.drain()) this.#write(task, channel, "stderr", bytes);
    this.screen.endLine();
    this.yieldFloor();
  }

  /** Shows what steps have printed outside their run, as in `setup`. */
  flushAll(except: ReadonlySet<Task>): void {
    for (const task of [...this.#channels.keys()]) if (!except.has(task)) this.finish(task, false);
    this.yieldFloor();
  }
}

import type { RunEvent } from "../runners/events.ts";
import type { Task } from "../graph/task.ts";
import { decode, encode, writeAll } from "../util/bytes.ts";
import { remember } from "../util/collections.ts";
import { LIMITS } from "../util/limits.ts";
import { redact } from "../util/secrets.ts";
import { after } from "../util/after.ts";
import { describeError, inPhase } from "./errors.ts";
import { withoutEscapes } from "./escapes.ts";
import { LineBuffer } from "../process/lines.ts";
import { formatMillis, phaseTitle, printable } from "./style.ts";
import { summaryOf } from "./terminal.ts";

const LOGS_KEPT = 20;
const FLUSH_MS = 200;

/** The logs in a cache folder, oldest first. */
export function listLogs(cacheFolder: string): string[] {
  try {
    return Array.from(Deno.readDirSync(`${cacheFolder}/logs`), ({ name }) => `${cacheFolder}/logs/${name}`).sort();
  } catch {
    return [];
  }
}

/** The full log of a run that does work. Each line is the seconds since the start, the step and the text, with tabs. */
export class LogFile {
  readonly #start = performance.now();
  #text = "";
  #hasWork = false;
  #file: Deno.FsFile | null | undefined;
  #cancelFlush: (() => void) | undefined;
  readonly #outputs = new Map<Task, { lines: LineBuffer; bytes: number }>();

  constructor(readonly cacheFolder: string) {}

  #add(task: Task | undefined, text: string): void {
    const prefix = `${((performance.now() - this.#start) / 1000).toFixed(3)}\t${printable(task?.name ?? "")}\t`;
    this.#text += `${prefix}${text.replaceAll("\n", () => `\n${prefix}`)}\n`;
    if (this.#text.length > 1 << 20) this.#flush();
    else if (this.#hasWork) this.#cancelFlush ??= after(FLUSH_MS, () => this.#flush());
  }

  #open(): Deno.FsFile {
    Deno.mkdirSync(`${this.cacheFolder}/logs`, { recursive: true });
    for (const old of listLogs(this.cacheFolder).slice(0, 1 - LOGS_KEPT)) Deno.removeSync(old);
    const name = `${new Date().toISOString().replaceAll(":", "")}-${Deno.pid}.log`;
    return Deno.openSync(`${this.cacheFolder}/logs/${name}`, { create: true, append: true });
  }

  #flush(): void {
    if (!this.#hasWork) return;
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    try {
      if (this.#file !== null) writeAll(this.#file ??= this.#open(), encode(redact(withoutEscapes(this.#text))));
    } catch {
      this.#file?.close();
      this.#file = null; // A full disk costs the log, not the run.
    }
    this.#text = "";
  }

  #addOutput({ task, stream, bytes }: Extract<RunEvent, { type: "output" }>): void {
    const output = remember(this.#outputs, task, () => ({
      bytes: 0,
      lines: new LineBuffer((_, lines) => this.#add(task, decode(lines).replace(/\n$/, ""))),
    }));
    if (output.bytes > LIMITS.loggedBytes) return;
    output.lines.add(stream, bytes);
    if ((output.bytes += bytes.length) > LIMITS.loggedBytes) this.#add(task, "… the rest of its output is not logged");
  }

  handle(event: RunEvent): void {
    this.#hasWork ||= event.type === "start" || event.type === "undone" ||
      (event.type === "finish" && (event.status === "restored" || event.status === "failed"));
    if (event.type === "start") this.#add(event.task, event.command ? `$ ${event.command}` : "started");
    else if (event.type === "output") this.#addOutput(event);
    else if (event.type === "log") this.#add(event.task, `${event.level}: ${event.message}`);
    else if (event.type === "phase" && event.millis !== undefined) {
      this.#add(event.task, `${phaseTitle(event)} ${formatMillis(event.millis)}`);
    } else if (event.type === "ready") this.#add(event.task, "ready");
    else if (event.type === "undone") this.#add(event.task, "deleted");
    else if (event.type === "finish" && event.status !== "fresh" && event.status !== "skipped") {
      this.#outputs.get(event.task)?.lines.flush();
      this.#outputs.delete(event.task);
      const cause = event.failure
        ? `${inPhase(event.failure).replace(" ", ", ")}: ${describeError(event.failure.cause)}`
        : "";
      this.#add(event.task, `${event.status} in ${formatMillis(event.millis)}${cause}`);
    } else if (event.type === "end") this.#add(undefined, summaryOf(event.counts, event.millis, (_, text) => text));
  }

  close(): void {
    this.#flush();
    this.#file?.close();
    this.#file = null;
  }
}

// The services of a watch. They run under the watch itself, since they outlast the worker that has asked for them.
import type { Executor, Exit, Stream } from "../process/executor.ts";
import { LineBuffer } from "../process/lines.ts";
import { localExecutor } from "../process/local.ts";
import { onTerminal } from "../process/on_terminal.ts";
import { bytesWrittenBy, stopTree } from "../process/tree.ts";
import { errorLine } from "../report/errors.ts";
import { withoutEscapes } from "../report/escapes.ts";
import { print } from "../report/streams.ts";
import { hasColor, isCapableTerminal, printable, serviceLines } from "../report/style.ts";
import { decode } from "../util/bytes.ts";
import { messageOf } from "../util/errors.ts";
import { addSecret, redact } from "../util/secrets.ts";
import { sleep } from "../util/timers.ts";
import type { StartService, ToWorker } from "./channel.ts";

/** The terminal sends Ctrl-C to a service too, and its death may be noticed first. */
const SIGNAL_LAG_MS = 20;
const PARTIAL_LINE_MS = 200;

interface Hosted {
  readonly order: StartService;
  readonly controller: AbortController;
  ended: Promise<void>;
  /** The round that has started it is not over, and shows what it prints. */
  isNew: boolean;
  /** How much its processes had written when the last round ended. */
  written?: number;
}

export class ServiceHost {
  readonly #running = new Map<string, Hosted>();
  /** Reaches the worker, during a round. */
  #send: ((message: ToWorker) => void) | undefined;

  constructor(readonly isStdoutTaken: boolean, readonly signal: AbortSignal) {}

  get keys(): Record<string, string> {
    return Object.fromEntries(this.#running.entries().map(([name, { order }]) => [name, order.key]));
  }

  get tokens(): string[] {
    return Array.from(this.#running.values(), ({ order }) => order.launch.token);
  }

  beginRound(send: (message: ToWorker) => void): void {
    this.#send = send;
  }

  endRound(): void {
    this.#send = undefined;
    for (const hosted of this.#running.values()) {
      [hosted.isNew, hosted.written] = [false, bytesWrittenBy(hosted.order.launch.token)];
    }
  }

  /** Whether one of these steps is a service that may have written a file since the last round. */
  mayHaveWritten(steps: readonly string[]): boolean {
    return steps.some((name) => {
      const hosted = this.#running.get(name);
      return hosted && (hosted.written === undefined || bytesWrittenBy(hosted.order.launch.token) !== hosted.written);
    });
  }

  #print(stream: Stream, text: string): void {
    if (this.#send) this.#send({ type: "print", stream, text: redact(text) });
    else print(text, stream);
  }

  #show({ name, isQuiet }: StartService, wanted: Stream, bytes: Uint8Array): void {
    const stream = this.isStdoutTaken ? "stderr" : wanted;
    const text = hasColor(stream) ? decode(bytes) : withoutEscapes(decode(bytes));
    if (!isQuiet) this.#print(stream, serviceLines(name, text, stream));
  }

  async #run(hosted: Hosted): Promise<void> {
    const { order, controller: { signal } } = hosted;
    const { name, launch } = order;
    const lines = new LineBuffer((stream, bytes) => this.#show(order, stream, bytes));
    let timer: ReturnType<typeof setTimeout> | undefined;
    const onOutput = (stream: Stream, bytes: Uint8Array) => {
      if (hosted.isNew) return this.#send!({ type: "output", name, stream, bytes: bytes.toBase64() });
      lines.add(stream, bytes);
      clearTimeout(timer);
      if (lines.isHolding) timer = setTimeout(() => lines.flush(), PARTIAL_LINE_MS);
    };
    const isColored = isCapableTerminal("stderr") && hasColor("stderr");
    const executor: Executor = isColored ? onTerminal(localExecutor, ["stderr"]) : localExecutor;
    const exit: Exit = await executor.run({ ...launch, signal, onOutput })
      .catch((error) => ({ code: 1, accident: `could not be started: ${messageOf(error)}` }));
    // Its children may outlive it, and hold the port.
    await stopTree(undefined, launch.token);
    lines.flush();
    this.#running.delete(name);
    if (hosted.isNew) return this.#send!({ type: "exited", name, exit });
    if (!signal.aborted) await sleep(SIGNAL_LAG_MS);
    if (signal.aborted || this.signal.aborted) return;
    const how = exit.accident ?? `exited with status ${exit.code}`;
    this.#print("stderr", errorLine(`${printable(name)} failed: the service ended early: the command ${how}`));
  }

  start(order: StartService): void {
    order.secrets.forEach(addSecret);
    const hosted: Hosted = { order, controller: new AbortController(), ended: Promise.resolve(), isNew: true };
    this.#running.set(order.name, hosted);
    hosted.ended = this.#run(hosted);
  }

  async stop(name: string): Promise<void> {
    const hosted = this.#running.get(name);
    hosted?.controller.abort();
    await hosted?.ended;
  }

  /** Stops them in the reverse of the order in which they started, except those that are `spared`. */
  async stopAll(spared: readonly string[] = []): Promise<void> {
    for (const name of [...this.#running.keys()].reverse()) if (!spared.includes(name)) await this.stop(name);
  }
}

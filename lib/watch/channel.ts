// What the watch and its worker say to each other: lines of JSON on a local socket.
import type { Exit, Launch, Stream } from "../process/executor.ts";
import { encode } from "../util/bytes.ts";
import type { Wish } from "./sources.ts";

/** Holds the socket's path, in a worker. */
export const WORKER_VARIABLE = "FLOW_WATCH_SOCKET";
/** Set for a worker that loads the buildfile before there is a change. */
export const AHEAD_VARIABLE = "FLOW_WATCH_AHEAD";

export interface Loaded {
  readonly type: "loaded";
  readonly since: number;
  readonly load: readonly Wish[];
  /** Absent if the buildfile has a fault. */
  readonly declared?: readonly Wish[];
  /** Absent where a later() may declare more. The worker then stops those that are no longer wanted. */
  readonly services?: readonly string[];
  /** Loading has only read files, so it may be done at any time while they stay the same. */
  readonly isRepeatable: boolean;
}

export interface Ended {
  readonly type: "ended";
  readonly since: number;
  /** This and `written` are absent if the records could not be opened. */
  readonly found?: readonly Wish[];
  /** The paths that the steps have written, in this run or an earlier one. */
  readonly written?: readonly string[];
  /** The outputs of services, which may be written at any time. */
  readonly serviceOutputs: readonly string[];
  /** The steps that failed or were skipped. */
  readonly unfinished: readonly string[];
  /** None of the buildfile's code has run since it was loaded, so the worker can take another round. */
  readonly isUnchanged: boolean;
}

export interface StartService {
  readonly type: "start";
  readonly name: string;
  readonly key: string;
  readonly launch: Omit<Launch, "signal" | "onOutput">;
  readonly isQuiet: boolean;
  readonly secrets: readonly string[];
}

export type FromWorker =
  | Loaded
  | Ended
  | StartService
  | { readonly type: "halt"; readonly name: string }
  /** An interactive step has the terminal, or has given it back. */
  | { readonly type: "lend"; readonly isLent: boolean };

export interface Run {
  readonly type: "run";
  /** The steps that have a reason to run; without it, all do. */
  readonly affected?: readonly string[];
  /** The key of each service that is up. */
  readonly services: Readonly<Record<string, string>>;
}

export type ToWorker =
  | Run
  | { readonly type: "stop" }
  /** The tokens of the services that the worker is to stop if the watch is killed. */
  | { readonly type: "mind"; readonly tokens: readonly string[] }
  /** Of a service that this round has started, in base64. */
  | { readonly type: "output"; readonly name: string; readonly stream: Stream; readonly bytes: string }
  | { readonly type: "exited"; readonly name: string; readonly exit: Exit }
  | { readonly type: "halted"; readonly name: string }
  /** A line that must keep clear of the progress display. */
  | { readonly type: "print"; readonly stream: Stream; readonly text: string };

export class Channel<In, Out> {
  #sending: Promise<unknown> = Promise.resolve();

  constructor(readonly connection: Deno.Conn) {}

  /** Settles once it is sent. A message to one that has gone is dropped. */
  send(message: Out): Promise<unknown> {
    return this.#sending = this.#sending.then(async () => {
      const bytes = encode(`${JSON.stringify(message)}\n`);
      for (let at = 0; at < bytes.length;) at += await this.connection.write(bytes.subarray(at));
    }).catch(() => {});
  }

  /** Settles when the other end has closed. */
  async listen(onMessage: (message: In) => void): Promise<void> {
    const [buffer, decoder] = [new Uint8Array(1 << 18), new TextDecoder()];
    let held = "";
    for (let length; (length = await this.connection.read(buffer).catch(() => null)) !== null;) {
      const lines = decoder.decode(buffer.subarray(0, length), { stream: true }).split("\n");
      lines[0] = held + lines[0];
      held = lines.pop()!;
      for (const line of lines) onMessage(JSON.parse(line));
    }
  }

  /** Closes after what has been sent. */
  close(): void {
    this.#sending.then(() => this.connection.closeWrite()).catch(() => {});
  }
}

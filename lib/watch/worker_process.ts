// The watch's handle on one worker: a flow process that loads the buildfile and runs rounds.
import { openPrivateSocket } from "../process/private_socket.ts";
import { selfCommand } from "../project/self.ts";
import {
  AHEAD_VARIABLE,
  Channel,
  type Ended,
  type FromWorker,
  type Loaded,
  type Run,
  type ToWorker,
  WORKER_VARIABLE,
} from "./channel.ts";

export class WorkerProcess {
  /** Undefined if it ended first, as when the buildfile calls `Deno.exit()`. */
  readonly loaded: Promise<Loaded | undefined>;
  readonly exited: Promise<Deno.CommandStatus>;
  readonly #child: Deno.ChildProcess;
  #channel: Channel<FromWorker, ToWorker> | undefined;
  #onEnded: ((ended: Ended | undefined) => void) | undefined;
  hasExited = false;

  constructor(
    launchFolder: string,
    readonly isAhead: boolean,
    readonly onMessage: (message: Exclude<FromWorker, Loaded | Ended>) => void,
  ) {
    const listener = openPrivateSocket();
    const [program, ...args] = [...selfCommand(), ...Deno.args];
    const env = { [WORKER_VARIABLE]: listener.path, [AHEAD_VARIABLE]: isAhead ? "1" : "" };
    this.#child = new Deno.Command(program!, { args, cwd: launchFolder, env }).spawn();

    const loaded = Promise.withResolvers<Loaded | undefined>();
    this.loaded = loaded.promise;
    const talking = listener.acceptOnce(this.#child.status).then(async (socket) => {
      if (!socket) return;
      this.#channel = new Channel(socket);
      await this.#channel.listen((message) => {
        if (message.type === "loaded") loaded.resolve(message);
        else if (message.type === "ended") this.#onEnded?.(message);
        else onMessage(message);
      });
      socket.close();
    });
    this.exited = talking.then(() => this.#child.status).finally(() => {
      this.hasExited = true;
      loaded.resolve(undefined);
      this.#onEnded?.(undefined);
    });
  }

  send(message: ToWorker): void {
    this.#channel?.send(message);
  }

  /** Runs a round. Gives undefined if the worker ends in the midst of it. */
  run(order: Run): Promise<Ended | undefined> {
    return new Promise((resolve) => {
      this.#onEnded = resolve;
      if (this.hasExited) resolve(undefined);
      this.send(order);
    });
  }

  /** Ends a worker that is loading or between rounds, with all that its function steps have left running. */
  async dismiss(): Promise<void> {
    this.send({ type: "mind", tokens: [] });
    try {
      if (this.#channel) this.#channel.close();
      else this.#child.kill("SIGKILL");
    } catch {
      // It has ended.
    }
    await this.exited;
  }
}

// A worker's end of the channel. Through it, the worker's services run under the watch.
import type { Task } from "../graph/task.ts";
import type { Executor, Exit, Launch } from "../process/executor.ts";
import { localExecutor } from "../process/local.ts";
import { stopTree } from "../process/tree.ts";
import type { Work } from "../project/targets.ts";
import { describeError, errorLine } from "../report/errors.ts";
import type { Screen } from "../report/screen.ts";
import { print } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import type { Session } from "../run/session.ts";
import type { Lodging } from "../runners/services.ts";
import { allSecrets } from "../util/secrets.ts";
import { onAbort } from "../util/timers.ts";
import { Channel, type FromWorker, type Run, type ToWorker } from "./channel.ts";

interface Round {
  readonly screen: Screen;
  readonly stop: () => void;
  readonly hasInteractive: boolean;
  /** Its selection grows as later()s open. */
  readonly session: Pick<Session, "selected">;
  /** The keys of the services that earlier rounds have left up. */
  readonly left: Map<string, string>;
}

export class WatchLink implements Lodging {
  readonly #channel: Channel<ToWorker, FromWorker>;
  #order = Promise.withResolvers<Run | undefined>();
  #round: Round | undefined;
  #isStopped = false;
  #isGone = false;
  readonly #started = new Map<string, { launch: Launch; onExit(exit: Exit): void }>();
  readonly #halting = new Map<string, () => void>();
  #stopping = Promise.resolve();
  #minded: readonly string[] = [];
  #waits = 0;

  private constructor(readonly connection: Deno.Conn) {
    this.#channel = new Channel(connection);
    this.#channel.listen((message) => this.#receive(message)).then(() => {
      this.#isGone = true;
      this.#receive({ type: "stop" });
      this.#order.resolve(undefined);
      // A service that is told to have ended loses its processes, and between rounds those are the watch's.
      if (!this.#round) return;
      for (const name of this.#started.keys()) this.#receive({ type: "exited", name, exit: { code: 1 } });
      for (const name of this.#halting.keys()) this.#receive({ type: "halted", name });
    });
  }

  /** Undefined if the watch has gone. */
  static open(path: string): Promise<WatchLink | undefined> {
    return Deno.connect({ transport: "unix", path }).then((connection) => new WatchLink(connection), () => undefined);
  }

  #receive(message: ToWorker): void {
    switch (message.type) {
      case "run":
        return this.#order.resolve(message);
      case "stop":
        this.#isStopped = true;
        return this.#round?.stop();
      case "mind":
        this.#minded = message.tokens;
        return;
      case "output":
        return this.#started.get(message.name)?.launch.onOutput(message.stream, Uint8Array.fromBase64(message.bytes));
      case "exited":
        return this.#started.get(message.name)?.onExit(message.exit);
      case "halted":
        return this.#halting.get(message.name)?.();
      case "print":
        return this.#round
          ? this.#round.screen.line(message.text, message.stream)
          : print(message.text, message.stream);
    }
  }

  /** The channel keeps the process alive only while it is waited for: an idle process shows a promise to be stuck. */
  async #waitFor<T>(answer: Promise<T>): Promise<T> {
    if (this.#waits++ === 0) this.connection.ref();
    try {
      return await answer;
    } finally {
      if (--this.#waits === 0) this.connection.unref();
    }
  }

  send(message: FromWorker): void {
    this.#channel.send(message);
  }

  /** Undefined once the worker is to end. */
  async nextOrder(): Promise<Run | undefined> {
    this.#round = undefined;
    const order = await this.#waitFor(this.#order.promise);
    this.#order = Promise.withResolvers();
    if (this.#isGone) this.#order.resolve(undefined);
    return order;
  }

  async stopOrphans(): Promise<void> {
    await Promise.all(this.#minded.map((token) => stopTree(undefined, token)));
  }

  beginRound(order: Run, screen: Screen, stop: () => void, { selected }: Work, session: Round["session"]): void {
    const hasInteractive = selected.some(({ node }) => node.command?.interactive);
    this.#round = { screen, stop, hasInteractive, session, left: new Map(Object.entries(order.services)) };
    if (this.#isStopped) stop();
  }

  keyOf({ name }: Task): string | undefined {
    return this.#round!.left.get(name);
  }

  /** Stops the services that are not among the selected steps, in the reverse of the order in which they started. */
  async stopUnselected(): Promise<void> {
    const { left, session } = this.#round!;
    const wanted = new Set(session.selected.filter(({ node }) => node.command?.service).map(({ name }) => name));
    for (const name of [...left.keys()].reverse().filter((name) => !wanted.has(name))) {
      left.delete(name);
      this.#stopping = this.#stopping.then(() => this.stop({ name }));
    }
    await this.#stopping;
  }

  /** A service with a new name may want the port of one that its later() no longer declares. */
  makeRoomFor(task: Task): Promise<void> {
    return this.#round!.left.has(task.name) ? this.stop(task) : this.stopUnselected();
  }

  stop({ name }: Pick<Task, "name">): Promise<void> {
    this.send({ type: "halt", name });
    return this.#waitFor(new Promise((resolve) => this.#isGone ? resolve() : this.#halting.set(name, resolve)));
  }

  executorFor(task: Task, key: string): Executor {
    const { name, node } = task;
    const run = (launch: Launch) =>
      new Promise<Exit>((onExit) => {
        this.#started.set(name, { launch, onExit });
        // The buildfile may have set variables.
        const own = { env: { ...Deno.env.toObject(), ...launch.env }, isDetached: this.#round!.hasInteractive };
        const isQuiet = node.command!.quiet;
        this.send({ type: "start", name, key, launch: { ...launch, ...own }, isQuiet, secrets: allSecrets() });
        onAbort(launch.signal, () => this.stop(task).then(() => onExit({ code: 1 })));
      });
    return { ...localExecutor, run };
  }

  /** Within the round, the run reports it. */
  onCrash(task: Task, cause: unknown): void {
    if (!this.#round) print(errorLine(`${printable(task.name)} failed: ${describeError(cause)}`), "stderr");
  }
}

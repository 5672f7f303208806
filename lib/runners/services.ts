import type { Task } from "../graph/task.ts";
import type { Executor } from "../process/executor.ts";
import { withChanges } from "../process/local.ts";
import { decode } from "../util/bytes.ts";
import { stripAnsiCode } from "@std/fmt/colors";
import { onAbort, settlesWithin } from "../util/timers.ts";
import { Attempt } from "./attempt.ts";
import { StepError } from "../util/errors.ts";
import { outputsOf } from "../decide/world.ts";
import { makeFolders } from "../workspace/prepare.ts";
import { assess } from "../decide/key.ts";
import type { Host } from "./host.ts";
import { commandResultOf } from "../decide/command_result.ts";

const READY_WITHIN_MS = 60_000;
const LONGEST_LINE = 64 * 1024;

/** A running service. */
export class Service {
  /** Settles once all its processes have ended: with the cause if that was a failure, with undefined after `stop`. */
  readonly ended: Promise<{ cause: unknown } | undefined>;
  readonly ready: Promise<void>;
  isUp = true;
  readonly #controller = new AbortController();

  constructor(host: Host, readonly task: Task, executor: Executor) {
    const pattern = task.node.command!.service!.ready;
    const ready = Promise.withResolvers<void>();
    let isReady = pattern === undefined;
    if (isReady) ready.resolve();
    const partLines = { stdout: "", stderr: "" };
    const attempt = new Attempt(host, task, undefined, this.#controller.signal);
    // esbuild and tailwind take the end of their standard input for the order to stop.
    const running = attempt.runCommand(task.node, withChanges(executor, { holdsStdin: true }), (stream, bytes) => {
      if (isReady) return;
      const lines = (partLines[stream] + decode(bytes)).split("\n");
      partLines[stream] = lines.at(-1)!.slice(-LONGEST_LINE);
      isReady = lines.some((line) => stripAnsiCode(line).trimEnd().search(pattern!) >= 0);
      if (isReady) ready.resolve();
    });
    this.ready = ready.promise;
    this.ended = running.then(() => new StepError("the command exited with status 0"), (cause) => cause).then(
      async (cause) => {
        const wasStopped = this.#controller.signal.aborted;
        // Its children may outlive it, and hold the port.
        await attempt.stopLeftovers();
        attempt[Symbol.dispose]();
        this.isUp = false;
        if (wasStopped) return undefined;
        const when = isReady ? "early" : "before it was ready";
        return {
          cause: cause instanceof StepError ? new StepError(`the service ended ${when}: ${cause.message}`) : cause,
        };
      },
    );
  }

  async stop(): Promise<void> {
    this.#controller.abort();
    await this.ended;
  }
}

/** Where services run that outlast the run, as under `flow watch`. */
export interface Lodging {
  /** The key of the step's service that is up there already. */
  keyOf(task: Task): string | undefined;
  stop(task: Task): Promise<void>;
  /** Stops what the step's service is to replace. */
  makeRoomFor(task: Task): Promise<void>;
  executorFor(task: Task, key: string): Executor;
  /** Hears of each service that fails after it was ready. */
  onCrash(task: Task, cause: unknown): void;
}

export type RunningService = Pick<Service, "ended" | "isUp" | "stop">;

/** Starts the services of one run. */
export class Services {
  constructor(readonly lodging?: Lodging) {}

  /** Starts a service and waits until it is ready. One that is up with the same key is left alone. */
  async ensure(host: Host, task: Task, explains = false): Promise<{ service: RunningService; isNew: boolean }> {
    const { lodging } = this;
    const [{ key }, earlier] = [await assess(host, task), lodging?.keyOf(task)];
    if (lodging && earlier === key) {
      return { service: { isUp: true, ended: new Promise(() => {}), stop: () => lodging.stop(task) }, isNew: false };
    }
    await lodging?.makeRoomFor(task);

    const reasons = explains ? [earlier === undefined ? "it is a service" : "its inputs changed"] : undefined;
    host.emit({ type: "start", task, command: host.values.commandOf(task), reasons });
    makeFolders(outputsOf(host, task));
    const service = new Service(host, task, lodging?.executorFor(task, key) ?? host.executorOf(task));
    const limit = task.node.policy.timeout ?? READY_WITHIN_MS;
    const stopListening = onAbort(host.signal, () => void service.stop());
    const isInTime = await settlesWithin(Promise.race([service.ready, service.ended]), limit);
    stopListening();
    if (!isInTime) {
      await service.stop();
      throw new StepError(
        `the service printed no line that matches ${task.node.command!.service!.ready} within ${limit} ms`,
      );
    }
    if (!service.isUp) throw (await service.ended)?.cause ?? new StepError("interrupted", true);
    service.ended.then((failure) => failure && lodging?.onCrash(task, failure.cause));
    return { service, isNew: true };
  }

  /** What dependents get of a service. */
  static valueOf(host: Host, task: Task): unknown {
    return commandResultOf(0, [], false, host.values.outputsOf(task.node));
  }
}

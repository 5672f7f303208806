import { recordInto } from "../process/observe/hooks.ts";
import type { Recording } from "../process/observe/recording.ts";
import type { AsyncLocalStorage } from "node:async_hooks";
import type { Scope } from "../graph/scope.ts";
import type { Stream } from "../process/executor.ts";
import { encode } from "../util/bytes.ts";
import { nextTurn } from "../util/timers.ts";
import { StepError } from "../util/errors.ts";
import { noteMove, type Tenant } from "./working_folder.ts";

/** A call into a step's own code, with all the asynchronous work that it starts. */
export interface Activity {
  /** The runs around it, outermost first. */
  readonly runIds: readonly string[];
  readonly signal: AbortSignal;
  /** Takes what its code reads. */
  readonly recording?: Recording;
  readonly tenant: Tenant;
  /** Where the step was declared. */
  readonly scope: Scope;
  /** What each line that it logs starts with. */
  label?(): string;
  write(stream: Stream, bytes: Uint8Array): void;
  /** Something that it started has thrown, after it had returned. */
  failLate(cause: unknown): void;
}

interface Call {
  readonly activity: Activity;
  fail(cause: unknown): void;
  console?: Console;
}

let storage: AsyncLocalStorage<Call> | undefined;
let installing: Promise<void> | undefined;
const pending = new Set<Call>();

export function currentActivity(): Activity | undefined {
  return storage?.getStore()?.activity;
}

/** Gives a way to do work later as a part of the step that is at work now, if one is. */
export function bindToStep(): ((work: () => void) => void) | undefined {
  const call = storage?.getStore();
  return call && ((work) => storage!.run(call, work));
}

/** A part of a step's work, whose lines start with a label. */
class Labelled implements Call {
  #activity: Activity | undefined;

  constructor(readonly outer: Call, readonly describe: () => string) {}

  fail(cause: unknown): void {
    this.outer.fail(cause);
  }

  /** Made only when needed, since a step may have millions of parts. */
  get activity(): Activity {
    const label = () => this.describe().replace(/^.+/s, "[$&] ");
    const isInLine = { stdout: false, stderr: false };
    const write = (stream: Stream, bytes: Uint8Array) => {
      for (let [start, end] = [0, 0]; start < bytes.length; start = end) {
        end = bytes.indexOf(10, start) + 1 || bytes.length;
        const prefix = encode(isInLine[stream] ? "" : label());
        this.outer.activity.write(stream, Uint8Array.from([...prefix, ...bytes.subarray(start, end)]));
        isInLine[stream] = bytes[end - 1] !== 10;
      }
    };
    return this.#activity ??= { ...this.outer.activity, label, write };
  }
}

/** Inside a step: every line that `work` logs, now or later, starts with what `describe` gives. */
export function labelled<T>(describe: () => string, work: () => T): T {
  return storage!.run(new Labelled(storage!.getStore()!, describe), work);
}

/** Inside a step: what `work` reads goes to `recording`. */
export function recordedIn<T>(recording: Recording, work: () => T): T {
  const outer = storage!.getStore()!;
  return storage!.run({ activity: { ...outer.activity, recording }, fail: (cause) => outer.fail(cause) }, work);
}

/** Runs flow's own printing, which must not be taken for the step's. */
export function outsideSteps(work: () => void): void {
  if (storage?.getStore()) storage.exit(work);
  else work();
}

function consoleOf(call: Call): Console {
  const sink = (stream: Stream) => ({ write: (text: string) => call.activity.write(stream, encode(text)) });
  // Loaded only for a step that prints, since it is slow to load.
  const { Console } = process.getBuiltinModule("node:console");
  const options = { stdout: sink("stdout"), stderr: sink("stderr"), ignoreErrors: false, colorMode: false };
  return call.console ??= new Console(options as never) as unknown as Console;
}

const PRINTING =
  "log info debug warn error trace table dir assert group groupCollapsed groupEnd count time timeLog timeEnd";

function capturePrinting(): void {
  type Methods = Record<string, (...args: unknown[]) => unknown>;
  for (const method of PRINTING.split(" ")) {
    const original = (console as unknown as Methods)[method]!;
    (console as unknown as Methods)[method] = (...args) => {
      const call = storage!.getStore();
      return call ? (consoleOf(call) as unknown as Methods)[method]!(...args) : original(...args);
    };
  }
  for (const stream of ["stdout", "stderr"] as const) {
    const target = Deno[stream];
    const [writeSync, write] = [target.writeSync.bind(target), target.write.bind(target)];
    target.writeSync = (bytes) => {
      const activity = currentActivity();
      activity?.write(stream, bytes);
      return activity ? bytes.length : writeSync(bytes);
    };
    target.write = (bytes) => currentActivity() ? Promise.resolve(target.writeSync(bytes)) : write(bytes);
  }
}

/** A library that a step calls may try to end the process, and so the run, perhaps with the status of a success. */
function refuseExits(): void {
  const { exit } = Deno;
  Deno.exit = (code = Deno.exitCode) => {
    const call = storage!.getStore();
    if (!call) return exit(code);
    const error = new StepError(
      "it tried to exit the process\nReturn or throw instead, or run that code as a command.",
    );
    call.fail(error);
    throw error;
  };
}

function followMoves(): void {
  for (const owner of [Deno, process]) {
    const { chdir } = owner;
    owner.chdir = (folder: string | URL) => {
      const activity = currentActivity();
      if (activity) noteMove(activity.tenant);
      chdir(folder as string);
    };
  }
}

/** Variables too are shared by all steps. */
function followVariables(): void {
  const { set } = Deno.env;
  Deno.env.set = (name, value) => {
    const tenant = name.startsWith("FLOW_") ? undefined : currentActivity()?.tenant;
    tenant?.warn(
      `it sets ${name} for every step that happens to start later. Say .env({ ${name}: … }) on those that need it.`,
    );
    set(name, value);
  };
}

async function install(): Promise<void> {
  storage = new (await import("node:async_hooks")).AsyncLocalStorage();
  capturePrinting();
  refuseExits();
  recordInto(() => currentActivity()?.recording);
  followMoves();
  followVariables();
  const blame = (event: Event, cause: unknown) => {
    // An exception in a timer comes without its context, so it may be from any step that is at work.
    const known = storage!.getStore();
    const suspects = known ? [known] : event.type === "error" ? [...pending] : [];
    if (suspects.length > 0) event.preventDefault();
    for (const call of suspects) call.fail(cause);
  };
  addEventListener("unhandledrejection", (event) => blame(event, event.reason));
  addEventListener("error", (event) => blame(event, event.error));
  // Nothing is left that could ever wake these up.
  addEventListener("beforeunload", (event) => {
    if (pending.size > 0) event.preventDefault();
    for (const call of pending) {
      call.fail(new StepError("its promise never settled, and nothing is left that could settle it", true));
    }
  });
}

/** Calls a step's code so that what it prints, and any rejection that it leaves unhandled, is known to be its own. */
export async function guarded<T>(activity: Activity, work: () => T): Promise<Awaited<T>> {
  await (installing ??= install());
  const { promise, resolve, reject } = Promise.withResolvers<Awaited<T>>();
  const call: Call = { activity, fail: (cause) => pending.delete(call) ? reject(cause) : activity.failLate(cause) };
  pending.add(call);
  storage!.run(call, async () => {
    const value = await work();
    await nextTurn(); // Unhandled rejections are reported by now.
    return value;
  }).then(
    (value) => pending.delete(call) && resolve(value as Awaited<T>),
    (cause) => pending.delete(call) && reject(cause),
  );
  return await promise;
}

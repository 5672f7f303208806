// Stands between users' code and the runtime's files and variables, and notes each use in the recording at hand.
import { pushTo } from "../../util/collections.ts";
import { toFileUrl } from "@std/path";
import { isOwnCode } from "../../util/places.ts";
import { DENO_FUNCTIONS, type Meaning, NODE_FUNCTIONS } from "./file_functions.ts";
import { pathOf, type Recording } from "./recording.ts";

type Callable = (...args: unknown[]) => unknown;

const NOTHING: Recording[] = [];
/** Ways to find the recordings that a call belongs to. */
const finders: (() => Recording | undefined)[] = [];

const listeners = new Map<string, ((path: unknown) => void)[]>();

/**
 * Tells of every call of a file function of `Deno`, flow's own too, once `recordInto` has been called. A wrapper around
 * that function would make each call look like one of flow's.
 */
export function onEveryCall(name: string, listener: (path: unknown) => void): void {
  pushTo(listeners, name, listener);
}

function currentRecordings(): Recording[] {
  let recordings: Recording[] | undefined;
  for (const find of finders) {
    const recording = find();
    if (recording) (recordings ??= []).push(recording);
  }
  return recordings ?? NOTHING;
}

/** The file of the nearest code on the stack that is not the runtime's, unless that is flow. */
export function userCalling(hook: Callable): string | undefined {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  Error.stackTraceLimit = 6;
  Error.prepareStackTrace = (_, sites) => sites; // Far cheaper than text.
  Error.captureStackTrace(holder, hook);
  const files = holder.stack!.map((site) => site.getFileName());
  Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  // With no code on the stack, the function was itself given to `then` or to a timer.
  const file = files.length === 0 ? "?" : files.find((file) => file && !/^(ext|node):/.test(file));
  // A frame gives a local file by its path.
  return file && !isOwnCode(file[0] === "/" ? toFileUrl(file).href : file) ? file : undefined;
}

/** Calls `around` in place of a method, where users' code calls it while something is being recorded. */
function hook(
  holder: object,
  name: string,
  around: (recording: Recording, args: unknown[], call: () => unknown, caller: string) => unknown,
): void {
  const original = (holder as Record<string, Callable | undefined>)[name];
  if (typeof original !== "function") return;
  function hooked(this: unknown, ...args: unknown[]): unknown {
    if (holder === Deno) listeners.get(name)?.forEach((listener) => listener(args[0]));
    const recordings = currentRecordings();
    const caller = recordings.length > 0 && userCalling(hooked);
    if (!caller) return original!.apply(this, args);
    const call = () => original!.apply(this, args);
    return recordings.reduce((inner, recording) => () => around(recording, args, inner, caller), call)();
  }
  // Such as `realpath.native`, and what `promisify` looks for.
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(original);
  Object.defineProperty(holder, name, { value: Object.defineProperties(hooked, properties), writable: true });
}

function hookFiles(holder: object, meanings: Readonly<Record<string, Meaning>>): void {
  for (const [stem, meaning] of Object.entries(meanings)) {
    for (const name of [stem, `${stem}Sync`]) {
      hook(holder, name, (recording, args, call) => {
        const after = meaning(recording, ...args);
        const result = call();
        if (after && result instanceof Promise) return result.then((value) => (after(value), value));
        after?.(result);
        return result;
      });
    }
  }
}

const { get, toObject } = Deno.env;
/** The variables that users' code has set, with the values that they had before. */
const assigned = new Map<string, string | undefined>();

/** A variable as flow was given it. What code has put there follows from the code, and from what that has read. */
export function givenVariable(name: string): string | undefined {
  return assigned.has(name) ? assigned.get(name) : get(name);
}

/** The names of all variables that flow was given, and perhaps more. */
export function variableNames(): string[] {
  return [...new Set([...Object.keys(toObject()), ...assigned.keys()])];
}

/** `process.env` goes through these too. */
function hookVariables(): void {
  const note = (recording: Recording, name: string) => {
    if (!assigned.has(name) && !recording.variables.has(name)) recording.variables.set(name, get(name));
  };
  /** The names that a loop over all variables is about to ask for, until the code next waits. */
  let listed: ReadonlySet<string> | undefined;
  let lister: string | undefined;
  for (const method of ["get", "has"]) {
    hook(Deno.env, method, (recording, [name], call, caller) => {
      const result = call();
      if (!(caller === lister && listed?.has(name as string))) note(recording, name as string);
      return result;
    });
  }
  for (const method of ["set", "delete"]) {
    hook(Deno.env, method, (_, [name], call) => (assigned.set(String(name), givenVariable(String(name))), call()));
  }
  hook(Deno.env, "toObject", (recording, _, call, caller) => {
    const all = call() as Record<string, string>;
    const list = () => {
      // Packages go through them all to find their own settings, or to pass them on to a program.
      recording.hasListedVariables ||= !/\/node_modules\/|\/npm\/|^https?:/.test(caller);
      [listed, lister] = [new Set(Object.keys(all)), caller];
      queueMicrotask(() => listed = undefined);
    };
    const ask = (name: string | symbol) => {
      if (typeof name === "string" && /^\w+$/.test(name) && !listed?.has(name)) note(recording, name);
    };
    return new Proxy(all, {
      get: (_, name) => (ask(name), Reflect.get(all, name)),
      has: (_, name) => (ask(name), name in all),
      ownKeys: () => (list(), Reflect.ownKeys(all)),
    });
  });
}

function hookWorkers(): void {
  let hooked: typeof Worker | undefined;
  const { get, value } = Object.getOwnPropertyDescriptor(globalThis, "Worker")!;
  const set = (worker: typeof Worker) => hooked = worker;
  const make = () =>
    new Proxy<typeof Worker>(value ?? get!.call(globalThis), {
      construct(original, args, target) {
        const path = pathOf(URL.parse(String(args[0])));
        if (path) { for (const { workers } of currentRecordings()) workers.add(path); }
        return Reflect.construct(original, args, target);
      },
    });
  // The runtime loads the class when it is first asked for.
  Object.defineProperty(globalThis, "Worker", { get: () => hooked ??= make(), set, configurable: true });
}

/** From now on, what users' code does through `Deno` goes to the recording that `find` gives at that moment. */
export function recordInto(find: () => Recording | undefined): void {
  if (finders.push(find) > 1) return;
  hookFiles(Deno, DENO_FUNCTIONS);
  hookVariables();
  hookWorkers();
}

let isNodeHooked = false;

/**
 * Likewise for `node:fs`. It is slow to load, so this is for when it may be needed. It must come before the first
 * `import` of that module, which takes the functions as they are then.
 */
export function recordNodeToo(): void {
  if (isNodeHooked) return;
  isNodeHooked = true;
  const fs = process.getBuiltinModule("node:fs");
  hookFiles(fs, NODE_FUNCTIONS);
  hookFiles(fs.promises, NODE_FUNCTIONS);
}

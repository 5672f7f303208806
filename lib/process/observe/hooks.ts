// Stands between users' code and the runtime's files and variables, and notes each use in the recording at hand.
import { pushTo } from "../../util/collections.ts";
import { DENO_FUNCTIONS, type Meaning, NODE_FUNCTIONS } from "./file_functions.ts";
import { pathOf, type Recording } from "./recording.ts";
import { type Callable, onCall, replaceMethod, userCalling } from "./wrappers.ts";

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

type Note = (recording: Recording, args: unknown[], self: unknown) => void;

function noteCalls(holder: object, names: readonly string[], note: Note): void {
  for (const name of names) {
    onCall(holder, name, (args, isUsers, self) => {
      const recordings = currentRecordings();
      if (recordings.length > 0 && isUsers()) recordings.forEach((recording) => note(recording, args, self));
    });
  }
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
  replaceMethod(holder, name, original, hooked);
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
      if (/\/node_modules\/|\/npm\/|^https?:/.test(caller)) recording.hasPackageListedVariables = true;
      else recording.hasListedVariables = true;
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
  noteCalls(Deno.Command.prototype, ["spawn", "output", "outputSync"], (recording) => recording.hasStarted = true);
  noteCalls(globalThis, ["fetch"], (recording, [target]) => {
    recording.use(URL.parse(target instanceof Request ? target.url : String(target)), "isRead");
  });
}

const NODE_HOOKS = {
  fs() {
    const fs = process.getBuiltinModule("node:fs");
    hookFiles(fs, NODE_FUNCTIONS);
    hookFiles(fs.promises, NODE_FUNCTIONS);
  },
  child_process() {
    const module = process.getBuiltinModule("node:child_process");
    // flow does not use this module, and the caller may be many frames away.
    const note = () => currentRecordings().forEach((recording) => recording.hasStarted = true);
    onCall(module.ChildProcess.prototype, "spawn", note);
    for (const name of ["execSync", "execFileSync", "spawnSync"]) onCall(module, name, note);
  },
  sqlite() {
    const { prototype } = process.getBuiltinModule("node:sqlite").DatabaseSync;
    noteCalls(prototype, ["prepare", "exec"], (recording, [sql], database) => {
      recording.query((database as typeof prototype).location(), String(sql));
    });
  },
};

export type NodeModule = keyof typeof NODE_HOOKS;

const hookedModules = new Set<NodeModule>();

/**
 * Likewise for a module of Node's. Those are slow to load, so this is for when one may be needed. It must come before
 * the first `import` of that module, which takes the functions as they are then.
 */
export function recordNodeToo(name: NodeModule = "fs"): void {
  if (hookedModules.size < hookedModules.add(name).size) NODE_HOOKS[name]();
}

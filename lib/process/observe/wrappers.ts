// Wraps the runtime's methods, and tells whether it is users' code that calls one.
import { toFileUrl } from "@std/path";
import { remember } from "../../util/collections.ts";
import { isOwnCode } from "../../util/places.ts";

export type Callable = (...args: unknown[]) => unknown;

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

export function replaceMethod(holder: object, name: string, original: Callable, hooked: Callable): void {
  // Such as `realpath.native`, and what `promisify` looks for.
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(original);
  Object.defineProperty(holder, name, { value: Object.defineProperties(hooked, properties), writable: true });
}

/** `isUsers` is slow. It tells whether the call comes from users' code. */
type CallListener = (args: unknown[], isUsers: () => boolean, self: unknown) => void;

const callListeners = new Map<object, Map<string, CallListener[]>>();

/** Tells of each call of a method. All listeners share one wrapper, since a second would hide who has called. */
export function onCall(holder: object, name: string, listener: CallListener): void {
  remember(remember(callListeners, holder, () => new Map()), name, () => {
    const all: CallListener[] = [];
    const wrap = (original: Callable) =>
      replaceMethod(holder, name, original, function hooked(this: unknown, ...args) {
        for (const listener of all) listener(args, () => userCalling(hooked) !== undefined, this);
        return original.apply(this, args);
      });
    const methods = holder as Record<string, Callable>;
    // The runtime loads some methods when they are first asked for, which takes up to 17 ms.
    const load = Object.getOwnPropertyDescriptor(holder, name)?.get;
    if (!load) wrap(methods[name]!);
    else Object.defineProperty(holder, name, { get: () => (wrap(load.call(holder)), methods[name]) });
    return all;
  }).push(listener);
}

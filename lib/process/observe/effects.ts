// Notices when users' code does something that makes it matter when, and how often, that code runs.
import { readProc } from "../table.ts";
import { type Callable, onCall, userCalling } from "./wrappers.ts";

const STARTS = "starts a program";
const PRINTS = ["log", "info", "debug", "warn", "error", "dir", "table", "trace", "group"];

/** Each effect, with an object and those of its methods that have it. */
function methods(): [effect: string, holder: object, names: readonly string[]][] {
  return [
    [STARTS, Deno.Command.prototype, ["spawn", "output", "outputSync"]],
    ["uses the network", globalThis, ["fetch"]],
    ["uses the network", Deno, ["connect", "connectTls", "listen", "serve", "resolveDns"]],
    ["reads the clock", Date, ["now"]],
    ["reads the clock", Temporal.Now, ["instant", "plainDateISO", "plainDateTimeISO", "zonedDateTimeISO"]],
    ["uses chance", Math, ["random"]],
    ["uses chance", Crypto.prototype, ["randomUUID", "getRandomValues"]],
    ["prints", console, PRINTS],
    ["prints", Deno.stdout, ["write", "writeSync"]],
    ["prints", Deno.stderr, ["write", "writeSync"]],
  ];
}

/** The page faults of the children that have ended. It grows however they were started, as by `node:child_process`. */
function childFaults(): string | undefined {
  return readProc("self", "stat").replace(/^.*\)/s, "").split(" ")[9];
}

/** Starts to take notice. What it returns ends that, and gives the first effect, such as "reads the clock". */
export function recordEffects(): () => string | undefined {
  let found: string | undefined;
  let isOver = false;
  const faults = childFaults();
  const note = (effect: string, isUsers: () => unknown) => {
    if (!isOver && !found && isUsers()) found = effect;
  };
  for (const [effect, holder, names] of methods()) {
    for (const name of names) onCall(holder, name, (_, isUsers) => note(effect, isUsers));
  }
  const original = Date;
  const construct = (target: DateConstructor, args: unknown[], made: Callable) => {
    if (args.length === 0) note("reads the clock", () => userCalling(construct as Callable));
    return Reflect.construct(target, args, made);
  };
  globalThis.Date = new Proxy(original, { construct });
  return () => {
    [isOver, globalThis.Date] = [true, original];
    return found ?? (childFaults() === faults ? undefined : STARTS);
  };
}

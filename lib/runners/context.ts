import { type Config, inheritedConfig, ownConfig, plain } from "../graph/config.ts";
import type { Node } from "../graph/node.ts";
import { closure, isTask, predecessorsOf, type Task } from "../graph/task.ts";
import type { RunArguments } from "../decide/environment.ts";
import type { Level, RunEvent } from "./events.ts";
import { currentActivity, outsideSteps } from "./guard.ts";
import { Inside, insides } from "./inside.ts";
import { writerOf } from "../decide/ids.ts";
import { stampOf } from "../decide/ingredients.ts";
import { findInputs } from "../decide/inputs.ts";
import { Phases } from "./phases.ts";
import type { Host } from "./host.ts";
import type { CommandResult } from "../decide/command_result.ts";

/** What a step is given to work with. */
export interface Context {
  /** The step's full name. */
  readonly name: string;
  /** The buildfile's folder, as an absolute path. */
  readonly root: string;
  /** The graph's parameters, by name. */
  readonly config: Config;
  /** The active profile's settings from flow.yaml. */
  readonly profile: Config;
  /** The stamp of each step with `writes` that this one depends on, by name. */
  readonly stamps: Readonly<Record<string, string>>;
  /** For a step with `writes` whose data has a version of its own, which others may advance: makes that its stamp. */
  setStamp(version: string): void;
  /** Aborted on Ctrl-C and on timeout. */
  readonly signal: AbortSignal;
  /** Declared files with globs expanded, relative to the buildfile's folder. */
  readonly inputs: readonly string[];
  /** Its declared outputs, likewise. */
  readonly outputs: readonly string[];
  /** Prints a line under the step's name. `debug` needs `-d`, and `error` does not fail the step. */
  readonly log: Record<"debug" | "info" | "warn" | "error", (message: string) => void>;
  /** Announces the parts of a long step, so that each shows as [2/5]. */
  phases(names: readonly string[]): void;
  /** Does `work` as one of those parts. */
  phase<T>(name: string, work: () => T | Promise<T>): Promise<T>;
  /** Shows how far the step has come. */
  progress(done: number, total?: number): void;
  /** The values of `--full-load`, `--start-date` and `--end-date`. */
  readonly runArguments: { fullLoad: boolean; startDate: string; endDate: string };
  /** An entry of flow.yaml's `connections`; "flow/sql" opens the databases among them. */
  connection(name?: string): Config;
  /** Calls `cleanUp` when the step's method ends, however it ends. The last one given goes first. */
  defer(cleanUp: () => unknown): void;
}

/** How `Command.execute` runs its command inside the step that a context belongs to. */
export const commandRunners = new WeakMap<Context, (node: Node) => Promise<CommandResult>>();

/** Adds a property for each key, whose reading counts towards the step's key. */
function tracked<T extends object>(record: T, keys: readonly string[], read: (key: string) => unknown): T {
  for (const key of keys) {
    Object.defineProperty(record, key, { get: () => read(key), enumerable: true, configurable: true });
  }
  return record;
}

function configFor({ settings }: Host, task: Task): Config {
  const { scope } = task.node;
  const read = (key: string) => settings.read(task, `parameter:${key}`);
  // The step may look for a key that no caller declares now.
  settings.read(task, "parameters");
  return tracked(plain(ownConfig(scope)) as Config, Object.keys(inheritedConfig(scope)), read);
}

function stampsFor(host: Host, task: Task): Record<string, string> {
  const upstream = [...closure(task.needs, (vertex) => isTask(vertex) ? vertex.needs : predecessorsOf(vertex))];
  const writers = upstream.filter(isTask).filter(({ node }) => node.policy.writes);
  return Object.fromEntries(writers.map((writer) => [writer.name, stampOf(host, writer.node)]));
}

export function makeContext(host: Host, task: Task, signal: AbortSignal, defer: Context["defer"]): Context {
  const { settings } = host;
  const emit = (event: RunEvent) => outsideSteps(() => host.emit(event));
  const log = (level: Level) => (message: string) =>
    emit({ type: "log", task, level, message: `${currentActivity()?.label?.() ?? ""}${String(message)}` });
  insides.set(defer, new Inside(host, task));
  let announced: readonly string[] = [];
  let position = 0;
  const phases = new Phases(task, signal);
  let config: Config | undefined;
  let inputs: readonly string[] | undefined;
  return {
    get name() {
      return settings.read(task, "name") as string;
    },
    root: host.environment.root,
    get config() {
      return config ??= configFor(host, task);
    },
    get profile() {
      return settings.read(task, "profile") as Config;
    },
    get stamps() {
      return stampsFor(host, task);
    },
    setStamp(version) {
      const { writes } = task.node.policy;
      if (writes) host.cache.stamps.renew(writerOf(task.node), writes, String(version));
    },
    signal,
    get inputs() {
      return inputs ??= findInputs(host, task, "declared").paths
        .filter((path) => host.disk.follow(path)?.kind !== "folder");
    },
    get outputs() {
      return host.values.outputsOf(task.node);
    },
    log: { debug: log("debug"), info: log("info"), warn: log("warn"), error: log("error") },
    phases(names) {
      [announced, position] = [[...names], 0];
    },
    async phase(name, work) {
      const ahead = announced.indexOf(name, position);
      position = (ahead >= 0 ? ahead : announced.includes(name) ? announced.indexOf(name) : position) + 1;
      const total = announced.length > 0 ? Math.max(announced.length, position) : undefined;
      const phase = { type: "phase", task, name, position, total } as const;
      const start = performance.now();
      emit(phase);
      const value = await phases.within(phase, work);
      emit({ ...phase, millis: performance.now() - start });
      return value;
    },
    progress: (done, total) => emit({ type: "progress", task, done, total }),
    get runArguments() {
      const read = (key: string) => settings.read(task, `run:${key}`);
      return tracked({} as RunArguments, Object.keys(settings.runArguments), read);
    },
    defer,
    connection: (name) => settings.connection(task, name),
  };
}

// What steps read of the project through their context.
import { encodeValue } from "../store/value_codec.ts";
import { type Config, inheritedConfig, plain, Setting } from "../graph/config.ts";
import type { Task } from "../graph/task.ts";
import { remember } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import { type Environment, type RunArguments, yesterday } from "./environment.ts";
import { describeLiteral } from "./literals.ts";

/** What a step may read of the project while it runs. Only what it does read counts towards its key. */
export class Settings {
  #runArguments: RunArguments | undefined;
  readonly #tables = new Map<Task, Map<string, string>>();
  readonly #read = new Map<Task, Set<string>>();

  constructor(readonly environment: Environment) {}

  get runArguments(): RunArguments {
    const { fullLoad = false, startDate, endDate } = this.environment.runArguments;
    return this.#runArguments ??= { fullLoad, startDate: startDate ?? yesterday(), endDate: endDate ?? yesterday() };
  }

  /** `name` is "name", "profile", "parameters", "connection:…", "run:…" or "parameter:…". */
  #valueOf(task: Task, name: string): unknown {
    const [kind, key = ""] = name.split(/:(.*)/s);
    const { profile, connections, defaultConnection } = this.environment;
    if (kind === "name") return task.name;
    if (kind === "profile") return profile;
    if (kind === "run") return this.runArguments[key as keyof RunArguments];
    if (kind === "parameters") return Object.keys(inheritedConfig(task.node.scope)).sort();
    if (kind === "parameter") return inheritedConfig(task.node.scope)[key];
    const chosen = key || defaultConnection;
    return chosen !== undefined && Object.hasOwn(connections, chosen) ? connections[chosen] : undefined;
  }

  read(task: Task, name: string): unknown {
    remember(this.#read, task, () => new Set<string>()).add(name);
    return plain(this.#valueOf(task, name));
  }

  /** With no name and no default connection, it is empty. */
  connection(task: Task, name = ""): Config {
    const connection = this.read(task, `connection:${name}`) as Config | undefined;
    if (connection || name === "") return connection ?? {};
    const known = Object.keys(this.environment.connections);
    throw new FlowError(`flow.yaml has no connection named ${name}${didYouMean(name, known)}`);
  }

  /** The versions of the tables that a step has used in this run, by the names of their facts. */
  tablesUsedBy(task: Task): Map<string, string> {
    return remember(this.#tables, task, () => new Map<string, string>());
  }

  /** For flow's own look at the settings, which is no reason to run the step again. */
  async unnoted(task: Task, work: () => Promise<void>): Promise<void> {
    const before = new Set(this.#read.get(task));
    await work().finally(() => this.#read.set(task, before));
  }

  namesReadBy(task: Task): string[] {
    return [...this.#read.get(task) ?? []].sort();
  }

  /** The setting as text, for the key. */
  describe(task: Task, name: string): string {
    const value = this.#valueOf(task, name);
    return encodeValue(value, name, (other) => other instanceof Setting ? other.text : describeLiteral(other));
  }
}

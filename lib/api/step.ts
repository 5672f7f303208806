// The base class of all steps, with the methods that they share.
import type { Context } from "../runners/context.ts";
import { currentActivity } from "../runners/guard.ts";
import type { Config } from "../graph/config.ts";
import { LINK, linkOf } from "../graph/links.ts";
import { currentName, rename } from "../graph/names.ts";
import { type Behavior, Mark, Node, type Policy } from "../graph/node.ts";
import { parseSize } from "../util/bytes.ts";
import { append, isRecord, NONE } from "../util/collections.ts";
import { captureSite } from "../util/places.ts";
import { isEnvFile, readEnvFile } from "./env_file.ts";
import { declareInputs, declareMark, declareOutputs, type FileMark, type Files } from "./files.ts";
import { program } from "./program.ts";
import { executionOrderOf, printOrderOf, runInScript, type Runnable, type RunOptions } from "./running.ts";
import { awaitedLinks, misplaced, REFUSES_TEXT, type Resolves, type Source } from "./source.ts";
import { checkKeys, warn } from "./warnings.ts";

/** Timers overflow past this, about 24 days. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

const ONLY_COMMANDS_GET_VARIABLES = {
  problem: ".env() cannot set a file's variables for a function, since all functions share flow's environment",
  advice: 'Load them for all, at the top of the buildfile: process.loadEnvFile(".env");',
};

export function nodeOf(step: Source<unknown>): Node {
  return linkOf(step) as Node;
}

export function checkInteger(value: unknown, where: string, least: number): number {
  if (Number.isInteger(value) && value as number >= least) return value as number;
  throw misplaced(value, where, `a whole number of at least ${least}`);
}

export function checkName(value: unknown, where: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw misplaced(value, where, "non-empty text");
}

function declareMarksIn(node: Node, value: unknown, seen: Set<unknown>): void {
  if (value instanceof Mark) return declareMark(node, value);
  if (!(Array.isArray(value) || isRecord(value)) || linkOf(value) || seen.has(value)) return;
  seen.add(value);
  for (const item of Object.values(value)) declareMarksIn(node, item, seen);
}

/**
 * The one extension point: commands, functions and SQL steps are all subclasses.
 *
 * ```ts
 * class Double extends Step<[n: number], number> {
 *   execute(_ctx: Context, n: number) {
 *     return n * 2;
 *   }
 * }
 * await new Double(new Double(1)).run(); // 4
 * ```
 */
export abstract class Step<Args extends unknown[] = [], Result = void> implements Runnable<Result> {
  /** For the type checker alone. */
  declare readonly __value?: Result;
  declare readonly isSource: true;
  readonly #node: Node;

  static {
    Object.defineProperties(this.prototype, {
      isSource: { value: true },
      [Symbol.toPrimitive]: REFUSES_TEXT,
      [LINK]: {
        get(this: Step) {
          return this.#node;
        },
      },
    });
  }

  constructor(...args: { [K in keyof Args]: Resolves<Args[K]> }) {
    if (program.scope.caller || !currentActivity()) program.count("steps");
    this.#node = new Node(program.scope, this as unknown as Behavior, args.length > 0 ? args : NONE, captureSite());
    this.#node.label = new.target.name || "step";
    if (args.length > 0) declareMarksIn(this.#node, args, new Set());
  }

  /** Full name, such as `build:api:test`. */
  get name(): string {
    return currentName(this.#node);
  }

  /** Does the work. An argument that is another step arrives as that step's value. */
  abstract execute(ctx: Context, ...args: Args): Result | Promise<Result>;
  /** Gets the graph's config once the graph is built. */
  configure?(config: Config): void;
  /** Runs for every selected step before any step executes. */
  setup?(ctx: Context): void | Promise<void>;
  /** For results that are not files: true skips the step. */
  exists?(ctx: Context, ...args: Args): boolean | Promise<boolean>;
  /** The value that dependents get when `exists` skipped the step. */
  existing?(ctx: Context, ...args: Args): Result | Promise<Result>;
  /** Undoes `execute`, for `flow delete` and `flow redo`. */
  delete?(ctx: Context, ...args: Args): void | Promise<void>;
  /** Labelled scripts for `flow describe`. An argument that cannot be known without running is undefined. */
  describe?(ctx: Context, ...args: Partial<Args>): Record<string, string>;

  #set(change: Policy): this {
    this.#node.policy = { ...this.#node.policy, ...change };
    return this;
  }

  #add(list: "tags" | "reads" | "writes", names: readonly string[]): this {
    if (names.length === 0) return this;
    const added = names.map((name) => checkName(name, `${list}()`));
    return this.#set({ [list]: [...new Set([...this.#node.policy[list] ?? NONE, ...added])] });
  }

  /**
   * Names the step within its graph.
   *
   * ```ts
   * sh`cc ${input("main.c")} -o ${output("out/app")}`.alias("link"); // flow run build:link
   * ```
   */
  alias(name: string): this {
    rename(this.#node, checkName(name, "alias()"));
    return this;
  }

  /**
   * Orders the step after others. A change in them does not make it run again; `inputs` does that.
   *
   * ```ts
   * sh`./seed`.after(sh`./migrate`);
   * ```
   */
  after(...others: (Source<unknown> | string)[]): this {
    for (const link of awaitedLinks(others)) this.#node.after = append(this.#node.after, link);
    return this;
  }

  /**
   * Declares what the step reads: files, folders, globs, or steps that stand for their outputs. `!` excludes. The step
   * is then skipped while they are unchanged.
   *
   * ```ts
   * sh`eslint src`.inputs("src", "!src/generated");
   * ```
   */
  inputs(...files: Files[]): this {
    declareInputs(this.#node, files);
    return this;
  }

  /**
   * Declares what the step writes: files, folders or globs. `!` excludes. They are cached, and removed before it runs
   * again.
   *
   * ```ts
   * sh`vite build`.outputs("dist/");
   * ```
   */
  outputs(...files: (string | FileMark | readonly string[])[]): this {
    declareOutputs(this.#node, files);
    return this;
  }

  /**
   * Names make variables part of the key; a record, or a file such as ".env", also sets them for a command.
   *
   * ```ts
   * sh`vite build`.outputs("dist/").env("API_URL", { NODE_ENV: "production" });
   * ```
   */
  env(...variables: (string | Record<string, string>)[]): this {
    const env = { ...this.#node.policy.env };
    for (const variable of variables) {
      if (typeof variable === "string" && isEnvFile(variable)) {
        if (!this.#node.command) warn(ONLY_COMMANDS_GET_VARIABLES);
        Object.assign(env, Object.fromEntries(readEnvFile(variable, env)));
        continue;
      }
      for (const [name, value] of isRecord(variable) ? Object.entries(variable) : [[variable]]) {
        if (typeof name !== "string" || !/^[^=\0]+$/.test(name)) throw misplaced(name, "env()", "names of variables");
        if (value !== undefined && typeof value !== "string") throw misplaced(value, `env()`, `text for ${name}`);
        env[name] = value ?? env[name];
      }
    }
    return this.#set({ env });
  }

  /** Caches a step that names no files, and lets any earlier result with the same key do. */
  cache(): this {
    return this.#set({ cache: true });
  }

  /**
   * Runs the step in every run, although it names files.
   *
   * ```ts
   * sh`git rev-parse HEAD > ${output("out/commit")}`.always();
   * ```
   */
  always(): this {
    return this.#set({ always: true });
  }

  /**
   * Leaves the last run's outputs in place when the step runs again, for a tool that updates them.
   *
   * ```ts
   * sh`cargo build`.outputs("target/").incremental();
   * ```
   */
  incremental(): this {
    return this.#set({ incremental: true });
  }

  /** Labels for `--tag`. */
  tags(...tags: string[]): this {
    return this.#add("tags", tags);
  }

  /**
   * Names things other than files that the step reads, such as tables. It runs after every step that writes them.
   *
   * ```ts
   * sh`./load-orders`.writes("orders");
   * sh`./report`.reads("orders");
   * ```
   */
  reads(...resources: string[]): this {
    return this.#add("reads", resources);
  }

  /** Names things other than files that the step changes. Their readers run again whenever it has run. */
  writes(...resources: string[]): this {
    return this.#add("writes", resources);
  }

  /** With "continue", a failure does not stop the run, nor the steps that only come after this one. */
  onFail(policy: "skip" | "continue"): this {
    if (policy !== "skip" && policy !== "continue") throw misplaced(policy, "onFail()", '"skip" or "continue"');
    return this.#set({ onFail: policy });
  }

  /** Tries again after a failure, up to `times` more times. */
  retry(times: number): this {
    return this.#set({ retries: checkInteger(times, "retry()", 0) });
  }

  /** Stops each attempt after this long. For a service, it is the time to get ready. */
  timeout(milliseconds: number): this {
    if (typeof milliseconds !== "number" || !(milliseconds > 0)) {
      throw misplaced(milliseconds, "timeout()", "a positive number of milliseconds");
    }
    return this.#set({ timeout: milliseconds > LONGEST_TIMEOUT ? undefined : milliseconds });
  }

  /**
   * At most `size` steps of the pool run at once.
   *
   * ```ts
   * for (const model of ["small", "large"]) sh`./train ${model}`.pool("gpu", 1);
   * ```
   */
  pool(name: string, size: number): this {
    return this.#set({ pool: { name: checkName(name, "pool()"), size: checkInteger(size, "pool()", 1) } });
  }

  /**
   * Sizes the step's job on a cluster. Here, `cpus` is how many of the `-j` slots it takes.
   *
   * ```ts
   * sh`./align reads.fq`.resources({ cpus: 8, memory: "16G" });
   * ```
   */
  resources(options: { cpus?: number; memory?: string }): this {
    checkKeys(options, "resources()", ["cpus", "memory"]);
    const { cpus, memory } = options;
    if (cpus !== undefined) this.#set({ cpus: checkInteger(cpus, "resources({ cpus })", 1) });
    if (memory === undefined) return this;
    const memoryBytes = typeof memory === "string" && /[a-z]/i.test(memory) ? parseSize(memory) : undefined;
    if (!memoryBytes) throw misplaced(memory, "resources({ memory })", 'a size such as "4G"');
    return this.#set({ memoryBytes });
  }

  /** Runs this step and what it depends on. */
  run(options?: RunOptions): Promise<Result> {
    return runInScript(this.#node, options) as Promise<Result>;
  }

  /** The steps that `run` would consider, in the order of a run with one job. */
  getExecutionOrder(): Step<never, unknown>[] {
    return executionOrderOf(this.#node);
  }

  /** Prints the names of those steps. */
  printExecutionOrder(): void {
    printOrderOf(this.#node);
  }
}

// graph(): builders, and the graphs that they give.
import type { Config } from "../graph/config.ts";
import type { Scope } from "../graph/scope.ts";
import { append, isRecord, remember } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { build, type Variant, variants } from "./building.ts";
import { warnOfDirFromRoot } from "./parts.ts";
import { program } from "./program.ts";
import { runInScript, type Runnable, runnable, type RunOptions } from "./running.ts";
import { asSource, awaitedLinks, misplaced, type Resolved, type Source } from "./source.ts";
import { checkName } from "./step.ts";
import { checkKeys } from "./warnings.ts";

/** The steps that one call of a builder has declared. As a source, it stands for its result. */
export interface Graph<R> extends Runnable<Resolved<R>> {
  /** What the builder returned, for destructuring. */
  readonly result: R;
  /** Undoes its steps in reverse order, without asking. */
  delete(options?: RunOptions): Promise<void>;
  /** Undoes its steps without asking, and runs them again. */
  redo(options?: RunOptions): Promise<Resolved<R>>;
  /** Orders all its steps after others. */
  after(...others: (Source<unknown> | string)[]): this;
}

export interface GraphOptions {
  /** Its namespace, where it is not exported. */
  name?: string;
  /** Shown by `flow list`. */
  description?: string;
  /** Each step or nested graph waits for the one declared before it. */
  serial?: boolean;
}

/** A function that declares steps, as `graph()` makes it. */
export type Builder<Args extends unknown[], R> =
  & {
    (...args: Args): Graph<R>;
    /**
     * The same builder under a namespace of its own, with other config, or starting in another folder.
     *
     * ```ts
     * const bundle = graph(() => sh`vite build --mode ${param("mode", "development")}`.outputs("dist/"));
     * bundle.with({ dir: "web", config: { mode: "production" } })();
     * ```
     */
    with(options: { namespace?: string; config?: Config; dir?: string }): Builder<Args, R>;
  }
  & ([] extends Args ? Omit<Runnable<Resolved<R>>, keyof Source<unknown>> : unknown);

const graphs = new WeakMap<Scope, Graph<unknown>>();

function graphOf(scope: Scope): Graph<unknown> {
  const self: Graph<unknown> = asSource(scope, {
    ...runnable(() => scope),
    result: scope.result,
    delete: async (options?: RunOptions) => void await runInScript(scope, options, "delete"),
    redo: (options?: RunOptions) => runInScript(scope, options, "redo"),
    after(...others: unknown[]) {
      for (const link of awaitedLinks(others)) scope.after = append(scope.after, link);
      return self;
    },
  });
  return self;
}

function adviceOnWith(key: string): string {
  if (["cwd", "root", "folder", "path"].includes(key)) return "For another folder, write with({ dir: … }).";
  return `For a parameter, write with({ config: { ${key}: … } }).`;
}

function builderOf(variant: Variant): unknown {
  const builder = Object.assign((...args: unknown[]) => remember(graphs, build(variant, args), graphOf), {
    ...runnable(() => build(variant, [])),
    with(options: { namespace?: string; config?: Config; dir?: string }) {
      if (!isRecord(options)) throw misplaced(options, "with()", "a record with namespace, config or dir");
      checkKeys(options, "with()", ["namespace", "config", "dir"], adviceOnWith);
      const { namespace = variant.namespace, config = {} } = options;
      const dir = options.dir === undefined ? variant.dir : program.pathOf(checkName(options.dir, "with({ dir })"));
      if (options.dir !== undefined) warnOfDirFromRoot(options.dir);
      if (namespace !== undefined) checkName(namespace, "with({ namespace })");
      if (!isRecord(config)) throw misplaced(config, "with({ config })", "a record");
      const given = Object.entries(config).filter(([, value]) => value !== undefined);
      return builderOf({ ...variant, namespace, dir, config: { ...variant.config, ...Object.fromEntries(given) } });
    },
  });
  variants.set(builder, variant);
  return builder;
}

/**
 * Makes a builder: a function that declares steps. Called again with equal arguments and config, it gives the same
 * graph. An exported builder is a target of `flow run`.
 *
 * ```ts
 * export const build = graph(() => sh`cc ${input("main.c")} -o ${output("out/app")}`);
 * export const test = graph(() => sh`${build()} --self-test`, { description: "Run the tests" });
 * ```
 */
export function graph<Args extends unknown[], R>(
  build: (...args: Args) => R,
  options: GraphOptions = {},
): Builder<Args, R> {
  if (typeof build !== "function") throw new FlowError("graph() takes a function, as in graph(() => sh`…`)");
  checkKeys(options, "graph()", ["name", "description", "serial"]);
  const { name, description, serial = false } = options;
  const home = program.scope;
  // A builder at the module level always gets its place: building the graph again would not find it.
  const site = home.caller ? home.recipe!.site : new Error();
  const recipe = { build: build as () => unknown, name, description, serial, home, position: home.recipes++, site };
  return builderOf({ recipe }) as Builder<Args, R>;
}

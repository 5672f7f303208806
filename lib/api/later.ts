// later(): steps that can be declared only once others have run.
import { forEachLink, type Link } from "../graph/links.ts";
import type { Node } from "../graph/node.ts";
import { type Later, Scope, walk } from "../graph/scope.ts";
import { NONE } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { configure, runBuilder } from "./building.ts";
import { forgetLooks } from "./looks.ts";
import { args } from "./param.ts";
import { program } from "./program.ts";
import { type Runnable, runnable } from "./running.ts";
import { asSource, misplaced, type Resolved } from "./source.ts";
import { nodeOf, Step } from "./step.ts";

/** A builder without a parameter spares its source from keeping a value. `length` misses defaults and `...rest`. */
const TAKES_NOTHING = /^(?:function\b[^(]*|[\w$]*\s*)\(\s*\)(?!\s*\{\s*\[native)/;
const CALLS_ARGS = /\bargs\(\s*\)/;

class StandIn extends Step<unknown[]> {
  execute(): never {
    throw new FlowError("the steps of a later() are declared by flow, and cannot be executed by hand");
  }
}

class LaterSteps implements Later {
  readonly standIn: Node;
  readonly sources: Link[] = [];
  isOpen = false;
  #names: string[] = [];

  constructor(readonly scope: Scope, source: unknown) {
    forEachLink(source, (link) => this.sources.push(link));
    program.scope = scope;
    const takesValue = !TAKES_NOTHING.test(String(scope.recipe!.build));
    this.standIn = nodeOf(takesValue ? new StandIn(source) : new StandIn());
    program.scope = scope.caller!;
    this.standIn.label = "later";
    scope.result = this.standIn.behavior;
  }

  open(values: readonly unknown[]): void {
    const { scope } = this;
    const before = scope.names.size;
    Object.assign(scope, { args: values, members: [] });
    this.isOpen = true;
    program.startCounting();
    runBuilder(scope);
    this.#names = scope.names.keys().drop(before).toArray();
    walk(scope, configure);
  }

  close(): void {
    const { scope, standIn } = this;
    for (const name of this.#names.splice(0)) scope.names.delete(name);
    // What they have seen of the files may not hold when this opens again.
    walk(
      scope,
      (member) => member.kind === "scope" && member !== scope && member.isIn(scope) && (member.isDropped = true),
    );
    Object.assign(scope, { args: NONE, members: [standIn], result: standIn.behavior, recipes: 0 });
    scope.globs.clear();
    forgetLooks(scope);
    this.isOpen = false;
  }
}

/**
 * Calls `build` once `source` has run, with its value. The steps that it declares join the run, and the whole stands
 * for what it returns.
 *
 * ```ts
 * const split = sh`split -l 1000 ${input("big.csv")} ${output("parts/")}`;
 * const sorted = later(split, () => glob("parts/*").map((part) => sh`sort ${input(part)} > ${output(`out/${part}`)}`));
 * return sh`sort -m ${sorted} > ${output("all.csv")}`;
 * ```
 */
export function later<S, R>(source: S, build: (value: Resolved<S>) => R): Runnable<Resolved<R>> {
  if (typeof source === "function" || source instanceof Promise) {
    throw misplaced(source, "the first argument of later()", "a step, a graph or several of them");
  }
  if (typeof build !== "function") throw misplaced(build, "the second argument of later()", "a function");
  // Whose the words after `--` are is settled before `build` can run.
  if (CALLS_ARGS.test(String(build))) args();
  const caller = program.scope;
  const site = new Error();
  const recipe = {
    build,
    name: "later",
    description: undefined,
    serial: false,
    home: caller,
    position: caller.recipes++,
    site,
  };
  const scope = new Scope(caller, recipe, NONE, undefined, site);
  const { config, overrides, group, dir, names } = caller;
  // It shares its caller's names, so its steps are named as if they had been declared there.
  Object.assign(scope, { config, overrides, group, dir, names, isBuilt: true });
  scope.later = new LaterSteps(scope, source);
  caller.members.push(scope);
  return asSource(scope, runnable<Resolved<R>>(() => scope));
}

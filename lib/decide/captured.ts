// All that a function step can have captured: the code, and what went into the builders around it.
import type { Disk } from "../disk/disk.ts";
import { ownConfig, Setting } from "../graph/config.ts";
import { holdsLink, linkOf } from "../graph/links.ts";
import { graphsBehind } from "../graph/lookup.ts";
import type { Scope } from "../graph/scope.ts";
import type { Task } from "../graph/task.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import type { Fact } from "../store/result.ts";
import { encodeValue } from "../store/value_codec.ts";
import { remember } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import type { Code } from "./code.ts";
import type { Environment } from "./environment.ts";
import { encodeLiteral } from "./literals.ts";

/** Facts that many steps have in common, so they are worked out once. */
export interface SharedFacts {
  readonly facts: readonly Fact[];
  readonly fingerprint: number;
  /** The class of a value among them that flow cannot see into. */
  readonly opaque: string | undefined;
  /** The same facts as they are stored. */
  digested?: Promise<Fact[]>;
}

type Part = Pick<SharedFacts, "facts" | "opaque">;

/** Whether a value holds something that can carry its maker's variables along, such as a function. */
function mayCapture(value: unknown): boolean {
  let found = false;
  encodeValue(value, "", (other) => {
    found ||= !linkOf(other) && !(other instanceof Setting);
    return null;
  });
  return found;
}

function graphsCalledBy({ members, recipe }: Scope): Scope[] {
  return members.filter((member): member is Scope =>
    member.kind === "scope" && !member.later && (recipe !== undefined || member.isOfModule)
  );
}

/** All the graphs whose results a scope's code can get at. */
function graphsSeenBy(scope: Scope): Scope[] {
  const called = graphsCalledBy(scope);
  return [...called, ...graphsBehind([scope.args, called.map(({ result }) => result)], false)];
}

/** The graphs that give a scope something that may capture. By its members, which a `later()` gets anew when it opens. */
const lenders = new WeakMap<object, Scope[]>();

/** The scopes whose variables a function that is declared in `scope` can have captured, nearest first. */
function scopesAround(scope: Scope): Scope[] {
  const around = new Set([scope]);
  for (const outer of around) {
    const { recipe, caller, args, overrides } = outer;
    if (recipe) around.add(recipe.home);
    if (caller && mayCapture([args, overrides])) around.add(caller);
    const lending = () => graphsSeenBy(outer).filter(({ result }) => mayCapture(result));
    for (const graph of remember(lenders, outer.members, lending)) around.add(graph);
  }
  return [...around];
}

/** The data that those scopes were given or have asked for, by names that outlast an edit to the buildfile. */
export function dataAround(scope: Scope): Map<string, string> {
  const data = new Map<string, string>();
  const counts = new Map<string, number>();
  const add = (name: string, value: unknown) => {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    data.set(count === 1 ? name : `${name} (${count})`, encodeLiteral(value));
  };
  scopesAround(scope).forEach((outer, level) => {
    for (const [name, { value }] of outer.parameters) add(`the parameter ${name}`, value);
    for (const [patterns, files] of outer.globs) add(`the result of glob(${patterns.slice(1, -1)})`, files);
    const builder = level === 0 ? "its builder" : `the builder ${outer.label}`;
    outer.args.forEach((value, at) => mayCapture(value) || add(`the argument ${at + 1} of ${builder}`, value));
    for (const { label, result } of graphsSeenBy(outer)) {
      if (!holdsLink(result) && !mayCapture(result)) add(`the result of ${label || "a graph"}`, result);
    }
  });
  return data;
}

export class Captured {
  code: Code = { facts: [], modules: [], isStale: false };
  #isLoaded = false;
  readonly #shared = new Map<Scope, SharedFacts>();
  /** By how far out a scope is. Thousands of builders may have the same one around them. */
  readonly #parts: Map<Scope, Part>[] = [];

  constructor(readonly disk: Disk, readonly environment: Pick<Environment, "modules" | "loadedAt">) {}

  /** Reads the code, if any of these steps needs that. */
  async loadCode(tasks: readonly Task[]): Promise<void> {
    const { disk, environment } = this;
    if (this.#isLoaded || !tasks.some(({ node }) => !node.command && node.isCached)) return;
    this.#isLoaded = true;
    const { describeCode } = await import("./code.ts");
    this.code = await describeCode(disk, environment.modules, environment.loadedAt);
  }

  /** The modules that steps have imported by a computed name. Which step did is not known, so each counts for all. */
  findLateModules(): [path: string, loadedAt: number][] {
    return Array.from(this.code.lateModules?.() ?? [], ([path, at]) => [canonical(this.disk.root, path), at]);
  }

  /** A step's arguments, and after them what each graph among them returns, with all that this can have captured. */
  withResults(args: readonly unknown[]): unknown[] {
    const describe = (graph: Scope) => [graph.result, mayCapture(graph.result) && this.of(graph).facts];
    return [...args, ...graphsBehind(args, true).map(describe)];
  }

  of(scope: Scope): SharedFacts {
    return remember(this.#shared, scope, () => {
      const parts = scopesAround(scope).map((outer, level) =>
        remember(this.#parts[level] ??= new Map(), outer, () => factsOf(outer, level))
      );
      const facts = [...this.code.facts, ...parts.flatMap(({ facts }) => facts)];
      const opaque = parts.findLast(({ opaque }) => opaque)?.opaque;
      const print = new Fingerprint();
      for (const [kind, name, value] of facts) print.text(kind).text(name).text(value);
      return { facts, fingerprint: print.finish(), opaque };
    });
  }
}

function factsOf(scope: Scope, level: number): Part {
  let opaque: string | undefined;
  const encode = (value: unknown) => encodeLiteral(value, (name) => opaque = name);
  const suffix = level === 0 ? "" : `\0${level}`;
  const facts: Fact[] = [];
  // Of a builder further out, only what it has read can have been captured.
  const config = level === 0
    ? ownConfig(scope)
    : Object.fromEntries([...scope.parameters].map(([name, { value }]) => [name, value]));
  for (const name of Object.keys(config).sort()) facts.push(["parameter", name + suffix, encode(config[name])]);
  for (const [patterns, files] of scope.globs) facts.push(["glob", patterns + suffix, files.join("\0")]);
  if (scope.dir !== ".") facts.push(["cwd", suffix, scope.dir]);
  const results = graphsSeenBy(scope).map(({ result }) => result);
  if (scope.recipe) {
    const { build, position } = scope.recipe;
    // Where a builder stands tells two with the same text apart.
    facts.push(["identity", `builder${suffix}`, encode([build, position, scope.namespace])]);
  }
  if (scope.recipe || results.length > 0) facts.push(["builder", suffix, encode([scope.args, results])]);
  return { facts, opaque };
}

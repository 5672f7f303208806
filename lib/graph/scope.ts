// Scopes: what one call of a builder has declared.
import { NONE } from "../util/collections.ts";
import type { Config } from "./config.ts";
import type { Link } from "./links.ts";
import type { Node } from "./node.ts";

/** What `graph()` was given, and what the project knows about it. */
export interface Recipe {
  readonly build: (...args: never[]) => unknown;
  readonly name: string | undefined;
  readonly description: string | undefined;
  readonly serial: boolean;
  /** The scope in which `graph()` was called: all that the builder can have captured. */
  readonly home: Scope;
  /** Its place among the recipes of that scope. */
  readonly position: number;
  readonly site: Error | undefined;
  exportName?: string;
  /** The folder that it starts in under that name, if not the root. */
  exportDir?: string;
  /** The flow.yaml group whose module exports it. */
  group?: Group;
}

export interface Group {
  readonly name: string;
  readonly config: Config;
  readonly tags: readonly string[];
}

export interface Parameter {
  /** Undefined where the parameter is required. */
  readonly fallback: unknown;
  readonly value: unknown;
}

/** What makes a scope a `later()`: its builder runs during a run, and until then one step stands in for all its steps. */
export interface Later {
  /** Never executed. It waits for the sources, and its arguments are the builder's. */
  readonly standIn: Node;
  readonly sources: readonly Link[];
  readonly isOpen: boolean;
  /** Runs the builder. What it declares takes the place of the stand-in. */
  open(args: readonly unknown[]): void;
  close(): void;
}

/** The `later()` that a step stands in for, if it does. */
export function laterOf(node: Node): Later | undefined {
  return node.scope.later?.standIn === node ? node.scope.later : undefined;
}

/** One call of a builder, or the module level of the program. */
export class Scope {
  readonly kind = "scope";
  /** Steps and nested graphs, in the order of declaration. A shared graph is a member of each of its callers. */
  readonly members: (Node | Scope)[] = [];
  readonly parameters = new Map<string, Parameter>();
  /** Required parameters whose values came from a caller's default. */
  readonly borrowed = new Map<string, unknown>();
  /** Each `glob()` call, by its patterns as JSON. */
  readonly globs = new Map<string, readonly string[]>();
  recipes = 0;
  after: readonly Link[] = NONE;
  result: unknown;
  isBuilt = false;
  /** What the names in this scope stand for. Filled when the scope is built. */
  readonly names = new Map<string, unknown>();
  /** Its name in its first caller. */
  label = "";
  /** Given values, which may still be `Setting`s. */
  config: Config = {};
  /** The part of `config` that came from `.with`. */
  overrides: Config = {};
  group: Group | undefined;
  /** The canonical folder in which its paths, globs and commands start. */
  dir = ".";
  later: Later | undefined;
  /** It was built inside a `later()` that has been closed, so an equal call must build it anew. */
  isDropped = false;
  /** It was called by the code of a module, and not as a target or by a builder. */
  isOfModule = false;
  readonly depth: number;

  constructor(
    readonly caller?: Scope,
    readonly recipe?: Recipe,
    readonly args: readonly unknown[] = NONE,
    readonly namespace?: string,
    readonly site?: Error,
  ) {
    this.depth = caller ? caller.depth + 1 : 0;
  }

  /** Whether it is `outer`, or was first built while that was. */
  isIn(outer: Scope): boolean {
    return this === outer || (this.caller?.isIn(outer) ?? false);
  }

  /** Its export name, unless a namespace or another folder has put it under its caller. */
  get exportName(): string | undefined {
    const isAsExported = this.namespace === undefined && this.dir === (this.recipe?.exportDir ?? ".");
    return isAsExported ? this.recipe?.exportName : undefined;
  }
}

/** Visits all that was declared in `start`, at any depth, and each shared graph once. */
export function walk(start: Scope, visit: (member: Node | Scope) => void, seen = new Set<Scope>()): void {
  if (seen.has(start)) return;
  seen.add(start);
  visit(start);
  for (const member of start.members) {
    if (member.kind === "node") visit(member);
    else walk(member, visit, seen);
  }
}

export function nodesOf(member: Node | Scope): Node[] {
  if (member.kind === "node") return [member];
  const nodes: Node[] = [];
  walk(member, (found) => found.kind === "node" && nodes.push(found));
  return nodes;
}

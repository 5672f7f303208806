// A declared step, as plain data.
import type { Template } from "../shell/template.ts";
import { NONE } from "../util/collections.ts";
import type { Place } from "../util/places.ts";
import type { Config } from "./config.ts";
import { type Link, notText } from "./links.ts";
import type { Scope } from "./scope.ts";

/** A canonical path or glob. */
export interface PathSpec {
  readonly path: string;
  readonly isGlob?: boolean;
  /** It was written with a closing slash. */
  readonly isFolder?: boolean;
}

/** A path that a command's template declares. */
export class Mark implements PathSpec {
  constructor(readonly role: "input" | "output" | "depfile", readonly path: string, readonly isFolder: boolean) {}

  [Symbol.toPrimitive](): never {
    throw notText(`${this.role}(${JSON.stringify(this.path)})`);
  }
}

export type Atom = string | Mark | Link;

export interface CommandSpec {
  readonly template: Template;
  /** What stands in each slot of the template. */
  readonly values: readonly (Atom | readonly Atom[])[];
  /** The template without its values, `sh.raw` ones included. */
  readonly shape: string;
  depfiles: readonly string[];
  cwd: string;
  expect: number | "any";
  quiet: boolean;
  interactive: boolean;
  local: boolean;
  /** Undefined leaves it to the project. */
  observe?: boolean;
  jobserver: boolean;
  service: { ready?: RegExp } | undefined;
  /** `text()` or `words()` has been called. */
  hasTextTaken?: boolean;
  /** `words()` has been called, so `flow compdb` may run it. */
  isQuery?: boolean;
}

/**
 * Marks a command that comes from a build.ninja, and so runs on ninja's terms: it may leave an output unmade or lack an
 * input, and then runs every time; it may write more than it declares, and is then never restored.
 */
export interface EdgeTerms {
  /** It finds its last outputs in place, and may leave them as they are. */
  readonly keepsOutputs: boolean;
  /** The command need not write it. Unless it `isKept`, it is no output, and is removed once it is read. */
  readonly depfile: { readonly path: string; readonly isKept: boolean } | undefined;
  /** Written before the command, and removed after it has succeeded. */
  readonly responseFile: { readonly path: string; readonly text: string } | undefined;
  /** Whether it is known, without observing it, to write only what it declares. */
  isPlain(): boolean;
  /** Absolute folders outside the root that hold its sources, and so count as the project's. */
  sourceFolders(): readonly string[];
  /** Whether ninja's log shows that a build wrote this output as it is. */
  isLogged(path: string): boolean;
  /** Whether the last run of it in ninja's log is not flow's. */
  wasRunByNinja(): boolean;
  readonly logFile: string;
  /** Whether a target such as `clean` stands for it. */
  readonly cleans: boolean;
}

/** What the engine calls. `ctx` is the engine's, and opaque at this layer. */
export interface Behavior {
  execute(ctx: unknown, ...args: unknown[]): unknown;
  configure?(config: Config): void;
  setup?(ctx: unknown): unknown;
  exists?(ctx: unknown, ...args: unknown[]): unknown;
  existing?(ctx: unknown, ...args: unknown[]): unknown;
  delete?(ctx: unknown, ...args: unknown[]): unknown;
  describe?(ctx: unknown, ...args: unknown[]): Record<string, string>;
}

/** Settings that most steps leave alone. */
export interface Policy {
  readonly cache?: boolean;
  readonly always?: boolean;
  readonly incremental?: boolean;
  readonly onFail?: "skip" | "continue";
  readonly retries?: number;
  readonly timeout?: number;
  readonly pool?: { readonly name: string; readonly size: number };
  readonly cpus?: number;
  readonly memoryBytes?: number;
  /** Variables in the key; those with a value are also set. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly tags?: readonly string[];
  readonly reads?: readonly string[];
  readonly writes?: readonly string[];
  /** One of `writes`, whose readers wait for the step unless it comes after them for another reason. */
  readonly addsTo?: string;
}

const DEFAULT_POLICY: Policy = {};
let declared = 0;

/** One declared step, as plain data. */
export class Node {
  readonly kind = "node";
  /** Grows in the order of declaration. */
  readonly id: number = declared++;
  /** The place among the members of its scope. */
  readonly position: number;
  /** The function's or class's name. */
  label = "";
  alias: string | undefined;
  /** Its key in the record that the builder returned. */
  key: string | undefined;
  localName = "";
  /** The full name, as of the last plan that held it. */
  name = "";
  /** The function that does the work, where that is not a method of `behavior`. */
  code: unknown;
  command: CommandSpec | undefined;
  edge: EdgeTerms | undefined;
  inputs: readonly PathSpec[] = NONE;
  /** Sources that stand for their outputs. */
  inputLinks: readonly Link[] = NONE;
  inputExcludes: readonly string[] = NONE;
  outputs: readonly PathSpec[] = NONE;
  outputExcludes: readonly string[] = NONE;
  after: readonly Link[] = NONE;
  /** It called `inputs` or `outputs`, if only with an empty list. */
  namesFiles = false;
  policy: Policy = DEFAULT_POLICY;

  constructor(
    readonly scope: Scope,
    readonly behavior: Behavior,
    readonly args: readonly unknown[],
    readonly site: Error | Place | undefined,
  ) {
    this.position = scope.members.push(this) - 1;
  }

  get isCached(): boolean {
    if (this.policy.always || this.command?.service || (this.command?.interactive && !this.edge)) return false;
    return this.namesFiles || this.policy.cache === true;
  }
}

export function atomsOf(value: Atom | readonly Atom[]): readonly Atom[] {
  return Array.isArray(value) ? value : [value as Atom];
}

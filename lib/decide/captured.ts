// All that a function step can have captured: the code, and what went into the builders around it.
import type { Disk } from "../disk/disk.ts";
import { ownConfig, Setting } from "../graph/config.ts";
import { linkOf } from "../graph/links.ts";
import { withResults } from "../graph/lookup.ts";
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

/** Whether a value holds something that can carry its maker's variables along, such as a function. */
function mayCapture(value: unknown): boolean {
  let found = false;
  encodeValue(value, "", (other) => {
    found ||= !linkOf(other) && !(other instanceof Setting);
    return null;
  });
  return found;
}

export class Captured {
  code: Code = { facts: [], modules: [], isStale: false };
  #isLoaded = false;
  readonly #shared = new Map<Scope, SharedFacts>();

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

  of(scope: Scope): SharedFacts {
    return remember(this.#shared, scope, () => {
      const around = new Set([scope]);
      for (const { recipe, caller, args, overrides } of around) {
        if (recipe) around.add(recipe.home);
        if (caller && mayCapture([args, overrides])) around.add(caller);
      }
      let opaque: string | undefined;
      const encode = (value: unknown) => encodeLiteral(value, (name) => opaque = name);
      const facts = [...this.code.facts, ...[...around].flatMap((outer, level) => factsOf(outer, level, encode))];
      const print = new Fingerprint();
      for (const [kind, name, value] of facts) print.text(kind).text(name).text(value);
      return { facts, fingerprint: print.finish(), opaque };
    });
  }
}

function factsOf(scope: Scope, level: number, encode: (value: unknown) => string): Fact[] {
  const suffix = level === 0 ? "" : `\0${level}`;
  const facts: Fact[] = [];
  // Of a builder further out, only what it has read can have been captured.
  const config = level === 0
    ? ownConfig(scope)
    : Object.fromEntries([...scope.parameters].map(([name, { value }]) => [name, value]));
  for (const name of Object.keys(config).sort()) facts.push(["parameter", name + suffix, encode(config[name])]);
  for (const [patterns, files] of scope.globs) facts.push(["glob", patterns + suffix, files.join("\0")]);
  if (scope.dir !== ".") facts.push(["cwd", suffix, scope.dir]);
  if (scope.recipe) {
    const { build, position } = scope.recipe;
    const results = scope.members.flatMap((member) => member.kind === "scope" && !member.later ? [member.result] : []);
    // Where a builder stands tells two with the same text apart.
    facts.push(["identity", `builder${suffix}`, encode([build, position, scope.namespace])]);
    facts.push(["builder", suffix, encode(withResults([scope.args, results], false))]);
  }
  return facts;
}

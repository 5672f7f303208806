import type { Code } from "./code.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import type { Fact } from "../store/result.ts";
import { encodeValue } from "../store/value_codec.ts";
import { ownConfig, Setting } from "../graph/config.ts";
import { linkOf } from "../graph/links.ts";
import type { Scope } from "../graph/scope.ts";
import { normalizeSource } from "../util/bytes.ts";
import { remember } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import type { Session } from "../run/session.ts";

/** Facts that many steps have in common, so they are worked out once. */
export interface SharedFacts {
  readonly facts: readonly Fact[];
  readonly fingerprint: number;
  /** The same facts as they are stored. */
  digested?: Promise<Fact[]>;
}

/** A stand-in for a value that the buildfile's code has made. That code is in the key, so this need not be exact. */
export function describeLiteral(value: object | symbol): unknown {
  if (value instanceof Setting) return [value.text, value.value];
  if (linkOf(value)) return "source";
  if (typeof value === "function") return normalizeSource(String(value));
  if (typeof value === "symbol" || value instanceof URL || value instanceof RegExp) return String(value);
  return [value.constructor?.name, Object.entries(value)];
}

export function encodeLiteral(value: unknown): string {
  return encodeValue(value, "", describeLiteral);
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

/** All that a function step can have captured: the code, and what went into the builders around it. */
export class Surroundings {
  code: Code = { facts: [], modules: [], isStale: false };
  readonly #shared = new Map<Scope, SharedFacts>();

  constructor(readonly session: Session) {}

  async loadCode(): Promise<void> {
    const { disk, environment, plan } = this.session;
    if (!plan.tasks.some(({ node }) => !node.command && node.isCached)) return;
    const { describeCode } = await import("./code.ts");
    this.code = await describeCode(disk, environment.modules, environment.loadedAt);
  }

  /** The modules that steps have imported by a computed name. Which step did is not known, so each counts for all. */
  findLateModules(): [path: string, loadedAt: number][] {
    return Array.from(this.code.lateModules?.() ?? [], ([path, at]) => [canonical(this.session.disk.root, path), at]);
  }

  of(scope: Scope): SharedFacts {
    return remember(this.#shared, scope, () => {
      const around = new Set([scope]);
      for (const { recipe, caller, args, overrides } of around) {
        if (recipe) around.add(recipe.home);
        if (caller && mayCapture([args, overrides])) around.add(caller);
      }
      const facts = [...this.code.facts, ...[...around].flatMap((outer, level) => factsOf(outer, level))];
      const print = new Fingerprint();
      for (const [kind, name, value] of facts) print.text(kind).text(name).text(value);
      return { facts, fingerprint: print.finish() };
    });
  }
}

function factsOf(scope: Scope, level: number): Fact[] {
  const suffix = level === 0 ? "" : `\0${level}`;
  const facts: Fact[] = [];
  // Of a builder further out, only what it has read can have been captured.
  const config = level === 0
    ? ownConfig(scope)
    : Object.fromEntries([...scope.parameters].map(([name, { value }]) => [name, value]));
  for (const name of Object.keys(config).sort()) facts.push(["parameter", name + suffix, encodeLiteral(config[name])]);
  for (const [patterns, files] of scope.globs) facts.push(["glob", patterns + suffix, files.join("\0")]);
  if (scope.recipe) {
    const { build, position } = scope.recipe;
    const results = scope.members.flatMap((member) => member.kind === "scope" ? [member.result] : []);
    // Where a builder stands tells two with the same text apart.
    facts.push(["identity", `builder${suffix}`, encodeLiteral([build, position, scope.namespace])]);
    facts.push(["builder", suffix, encodeLiteral([scope.args, results])]);
  }
  return facts;
}

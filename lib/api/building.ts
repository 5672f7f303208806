// Runs builders, and gives the same graph for an equal call.
import { load } from "../process/observe/loading.ts";
import { encodeComparable } from "../store/value_codec.ts";
import { type Config, configOf } from "../graph/config.ts";
import { linkOf } from "../graph/links.ts";
import { defaultLabel, nameMembers } from "../graph/names.ts";
import type { Node } from "../graph/node.ts";
import { type Recipe, Scope, walk } from "../graph/scope.ts";
import { remember } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { captureSite, cite } from "../util/places.ts";
import { declarerOf } from "./param.ts";
import { program } from "./program.ts";

/** A builder as `graph()` and `.with()` have set it up. */
export interface Variant {
  recipe: Recipe;
  readonly namespace?: string;
  readonly config?: Config;
  /** Canonical. Without it, the builder starts where its caller does. */
  readonly dir?: string;
}

/** The variant behind each builder function. */
export const variants = new WeakMap<object, Variant>();

const identities = new WeakMap<WeakKey, number>();
let identified = 0;

/** Equal for equal plain data. Anything else is equal only to itself. */
function signatureOf(value: unknown): string {
  return encodeComparable(value, (other) => {
    if (other instanceof URL || other instanceof RegExp || typeof other === "symbol") return String(other);
    if ("role" in other && "path" in other) return [other.role, other.path];
    const link = linkOf(other);
    return link?.kind === "text"
      ? ["text", link.node.id, link.isSplit]
      : remember(identities, link ?? other, () => identified++);
  });
}

const configured = new WeakSet<Node>();

/** Calls a step's `configure`, once. */
export function configure(member: Node | Scope): void {
  if (member.kind !== "node" || !member.behavior.configure || configured.has(member)) return;
  configured.add(member);
  member.behavior.configure(configOf(member.scope));
}

function checkResult(scope: Scope): void {
  const { result, members, recipe } = scope;
  const refuse = (what: string, advice: string) => {
    throw new FlowError(`a builder ${what}${cite({ site: recipe!.site, name: defaultLabel(scope) })}\n${advice}`);
  };
  if (result instanceof Promise) {
    result.catch(() => {});
    refuse("cannot be async", "It only declares steps: wait inside a step(), or at the top of the buildfile.");
  }
  if (variants.has(result as object)) refuse("returns another builder without calling it", "Add ().");
  if (result === undefined && members.length === 0 && !scope.later) {
    refuse("neither declares nor returns anything", "Declare a step in it, such as sh`…`. A step() must be called.");
  }
}

export function runBuilder(scope: Scope): void {
  const [caller, previous] = [scope.caller!, program.scope];
  if (scope.depth > LIMITS.builderDepth) {
    const place = cite({ site: scope.recipe!.site, name: defaultLabel(scope) });
    throw new FlowError(`builders can nest at most ${LIMITS.builderDepth} deep${place}\nDoes one call itself?`);
  }
  if (caller.caller) program.count("graphs");
  else program.startCounting();
  scope.isOfModule = !caller.caller && load.isAtWork;
  program.scope = scope;
  try {
    using _ = load.recordBuilder(scope);
    scope.result = scope.recipe!.build(...scope.args as never[]);
  } finally {
    program.scope = previous;
  }
  checkResult(scope);
  nameMembers(scope);
  scope.isBuilt = true;
  if (!caller.caller) walk(scope, configure);
}

/** The graph of a builder for these arguments: the one from an equal call, or else a new one. */
export function build(variant: Variant, args: readonly unknown[]): Scope {
  const { scope: caller, host } = program;
  const { recipe, namespace, config, dir = caller.dir } = variant;
  const overrides = config ? { ...caller.overrides, ...config } : caller.overrides;
  const group = recipe.group ?? caller.group;
  const signature = signatureOf([args, overrides, group?.name, dir, namespace, namespace !== undefined && caller]);
  const equals = remember(remember(program.built, recipe, () => new Map()), signature, (): Scope[] => []);
  let scope = equals.find(({ borrowed, isDropped }: Scope) =>
    !isDropped &&
    [...borrowed].every(([name, value]) => declarerOf(caller, name)?.parameters.get(name)?.value === value)
  );
  if (!scope) {
    scope = new Scope(caller, recipe, args, namespace, captureSite());
    const merged = { ...host.below, ...group?.config, ...host.above, ...overrides };
    runBuilder(Object.assign(scope, { overrides, group, dir, config: merged }));
    equals.push(scope);
  } else if (caller.members.includes(scope)) return scope;
  caller.members.push(scope);
  return scope;
}

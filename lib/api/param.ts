import { currentActivity } from "../runners/guard.ts";
import { convert } from "../graph/config.ts";
import type { Scope } from "../graph/scope.ts";
import { FlowError } from "../util/errors.ts";
import { program } from "./program.ts";
import { misplaced } from "./source.ts";

/** The nearest of `scope` and its callers that has declared a parameter. */
export function declarerOf(scope: Scope | undefined, name: string): Scope | undefined {
  while (scope && !scope.parameters.has(name)) scope = scope.caller;
  return scope;
}

function requiredValue(scope: Scope, name: string): unknown {
  const declarer = declarerOf(scope, name);
  if (declarer) {
    const { value } = declarer.parameters.get(name)!;
    for (let inner = scope; inner !== declarer; inner = inner.caller!) inner.borrowed.set(name, value);
    return convert(name, value, undefined);
  }
  if (program.isSurveying) return `<${name}>`;
  throw new FlowError(
    `the parameter ${name} is required\nGive ${name}=… on the command line, FLOW_PARAM_${name}, or a value in flow.yaml.`,
  );
}

/**
 * A config value, typed like its default. Without a default it is a required string.
 *
 * ```ts
 * const flags = param("release", false) ? ["-O2"] : ["-g"]; // flow run release=true
 * ```
 */
export function param(name: string, fallback: boolean): boolean;
export function param(name: string, fallback: number): number;
export function param(name: string, fallback?: string): string;
export function param<T>(name: string, fallback: T): T;
export function param(name: string, fallback?: unknown): unknown {
  if (typeof name !== "string" || name === "") throw misplaced(name, "param()", "a name");
  const { scope } = program;
  const running = scope.caller ? undefined : currentActivity();
  if (running) {
    // Only what the step's builder has read is in the step's key.
    if (running.scope.parameters.has(name)) return running.scope.parameters.get(name)!.value;
    throw new FlowError(
      `param("${name}") is first called while a step runs\nCall it in the builder, or read ctx.config.`,
    );
  }
  const given = Object.hasOwn(scope.config, name) ? scope.config[name] : undefined;
  let value = fallback;
  if (given !== undefined) value = convert(name, given, fallback);
  else if (fallback === undefined) value = requiredValue(scope, name);
  scope.parameters.set(name, { fallback, value });
  return value;
}

// step(): a kind of step made from a function.
import type { Context } from "../runners/context.ts";
import { holdsLink } from "../graph/links.ts";
import { FlowError } from "../util/errors.ts";
import { warnOfGlobbedArguments } from "./parts.ts";
import { misplaced, type Resolves } from "./source.ts";
import { checkName, nodeOf, Step } from "./step.ts";
import { checkKeys } from "./warnings.ts";

/** Any Standard Schema validator: zod, valibot, arktype. */
export interface Schema {
  readonly "~standard": unknown;
}

interface Verdict {
  readonly value?: unknown;
  readonly issues?: readonly { message: string; path?: readonly (PropertyKey | { key: PropertyKey })[] }[];
}

type Validator = { validate(value: unknown): Verdict | Promise<Verdict> };

function accept({ value, issues }: Verdict, position: number, name: string): unknown {
  if (!issues) return value;
  const lines = issues.map(({ message, path = [] }) => {
    const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
    return keys.length > 0 ? `${keys.join(".")}: ${message}` : message;
  });
  throw new FlowError(`argument ${position + 1} of ${name} is not valid: ${lines.join("; ")}`);
}

/**
 * Defines a kind of step from a function; each call of the result declares one step. With `args`, the function gets
 * what the validators give.
 *
 * ```ts
 * const add = step("add", (_ctx, n: number) => n + 1);
 * await add(add(0)).run(); // 2
 * ```
 */
export function step<Args extends unknown[], Result>(
  name: string,
  execute: (ctx: Context, ...args: Args) => Result | Promise<Result>,
  options?: { args?: readonly Schema[] },
): (...args: { [K in keyof Args]: Resolves<Args[K]> }) => Step<Args, Result> {
  checkName(name, "the first argument of step()");
  if (typeof execute !== "function") throw misplaced(execute, "the second argument of step()", "a function");
  checkKeys(options, "step()", ["args"], (key) => `Its one option is args. Is ${key} a method of the step?`);
  const validators = (options?.args ?? []).map((schema) => {
    const validator = schema?.["~standard"] as Validator | undefined;
    if (typeof validator?.validate !== "function") throw misplaced(schema, "args", "Standard Schema validators");
    return validator;
  });

  class FunctionStep extends Step<Args, Result> {
    async execute(ctx: Context, ...args: Args): Promise<Result> {
      for (const [at, validator] of validators.entries()) {
        const value = accept(await validator.validate(args[at]), at, name);
        if (at < args.length || value !== undefined) args[at] = value;
      }
      return await execute(ctx, ...args);
    }
  }

  return (...args) => {
    validators.forEach((validator, at) => {
      const verdict = holdsLink(args[at]) ? undefined : validator.validate(args[at]);
      // An asynchronous validator has its say before the call.
      if (verdict instanceof Promise) verdict.catch(() => {});
      else if (verdict) accept(verdict, at, name);
    });
    warnOfGlobbedArguments(name, args);
    const declared = new FunctionStep(...args);
    Object.assign(nodeOf(declared), { label: name, code: execute });
    return declared;
  };
}

// What a builder is told from outside: param(), words() and args().
import { currentActivity } from "../runners/guard.ts";
import { convert, Setting } from "../graph/config.ts";
import type { Scope } from "../graph/scope.ts";
import { quoteWord, splitWords } from "../shell/words.ts";
import { FlowError } from "../util/errors.ts";
import { program } from "./program.ts";
import { misplaced } from "./source.ts";
import { warn } from "./warnings.ts";

/** `args()` is kept among the parameters under this name, so it counts wherever they do. */
export const ARGS = "--";

/** The nearest of `scope` and its callers that has declared a parameter. */
export function declarerOf(scope: Scope | undefined, name: string): Scope | undefined {
  while (scope && !scope.parameters.has(name)) scope = scope.caller;
  return scope;
}

/** The value that a caller has declared, if any. */
function borrow(scope: Scope, name: string): unknown {
  const declarer = declarerOf(scope, name);
  const value = declarer?.parameters.get(name)?.value;
  for (let inner = scope; inner !== declarer && inner.caller; inner = inner.caller) inner.borrowed.set(name, value);
  return value;
}

/** Declares a parameter in the current builder. `choose` makes its value from the one given, if there is one. */
function declare<T>(call: string, name: string, fallback: unknown, choose: (given: unknown, scope: Scope) => T): T {
  const { scope } = program;
  const running = scope.caller ? undefined : currentActivity();
  if (running) {
    // Only what the step's builder has read is in the step's key.
    if (running.scope.parameters.has(name)) return running.scope.parameters.get(name)!.value as T;
    throw new FlowError(`${call} is first called while a step runs\nCall it in the builder, or read ctx.config.`);
  }
  const value = choose(Object.hasOwn(scope.config, name) ? scope.config[name] : undefined, scope);
  scope.parameters.set(name, { fallback, value });
  return value;
}

/** People who come from make put spaces between the items of a list, and commas inside `-Wl,-z,now`. */
function warnOfWordsAsList(name: string, given: unknown, items: unknown): void {
  if (!(given instanceof Setting) || !Array.isArray(items) || given.text.startsWith("[")) return;
  const spaced = items.find((item) => /\S\s+\S/.test(item));
  if (spaced === undefined && !/(^|,)-W[lpa],/.test(given.text)) return;
  warn({
    topic: spaced,
    problem: `the list ${name} is split at commas, not at spaces, so it is ${JSON.stringify(items)}`,
    advice: `Give it as a,b or as JSON. To split it as the shell does, declare it with words("${name}", "…").`,
  });
}

/** `DESTDIR=/tmp/stage make install` is a habit, and without the variable the files would go to the real prefix. */
function warnOfVariable(name: string, fallback: unknown): void {
  const text = /^[A-Z][A-Z\d_]+$/.test(name) && Deno.env.get(name);
  if (!text || text === String(fallback)) return;
  const reading = typeof fallback === "string"
    ? ` To read it, write param("${name}", Deno.env.get("${name}") ?? …).`
    : "";
  warn({
    problem: `param("${name}") does not read the variable ${name}, so it keeps its default`,
    advice: `Give ${name}=… after the target, or set FLOW_PARAM_${name}.${reading}`,
  });
}

function requiredValue(scope: Scope, name: string): unknown {
  const borrowed = borrow(scope, name);
  if (borrowed !== undefined) return convert(name, borrowed, undefined);
  if (program.isSurveying) return `<${name}>`;
  throw new FlowError(
    `the parameter ${name} is required\nGive ${name}=… on the command line, FLOW_PARAM_${name}, or a value in flow.yaml.`,
  );
}

/**
 * Declares a parameter and gives its value, which has the type of its default. Without a default it is required text.
 *
 * ```ts
 * const flags = param("release", false) ? ["-O2"] : ["-g"]; // flow run release=true
 * sh`cc ${flags} ${input("main.c")} -o ${output("out/app")}`;
 * ```
 */
export function param(name: string, fallback: boolean): boolean;
/**
 * Declares a parameter that is a number.
 *
 * ```ts
 * sh`head -n ${param("top", 10)} scores.txt`; // flow run top=3
 * ```
 */
export function param(name: string, fallback: number): number;
/**
 * Declares a parameter that is text. Without a default it is required.
 *
 * ```ts
 * sh`./deploy ${param("region", "eu")}`; // flow run region=us
 * ```
 */
export function param(name: string, fallback?: string): string;
/**
 * Declares a parameter that is a list or a record. It is given as JSON, and a list also as `a,b`.
 *
 * ```ts
 * param("systems", ["linux"]).map((system) => sh`./package ${system}`); // flow run systems=linux,mac
 * ```
 */
export function param<T>(name: string, fallback: T): T;
export function param(name: string, fallback?: unknown): unknown {
  if (typeof name !== "string" || name === "") throw misplaced(name, "param()", "a name");
  return declare(`param("${name}")`, name, fallback, (given, scope) => {
    if (given === undefined && fallback === undefined) return requiredValue(scope, name);
    if (given === undefined) {
      warnOfVariable(name, fallback);
      return fallback;
    }
    const value = convert(name, given, fallback);
    warnOfWordsAsList(name, given, value);
    return value;
  });
}

/** Text as it is, and a list with each item as one word. */
function asWords(name: string, value: unknown): string {
  if (!Array.isArray(value)) return convert(name, value, "") as string;
  return value.map((item) => quoteWord(convert(name, item, "") as string)).join(" ");
}

/**
 * A parameter that is split as the shell splits words, with nothing expanded. The variable of the same name ranks just
 * above the default, as in make.
 *
 * ```ts
 * sh`${words("CC", "cc")} ${words("CFLAGS", "-O2 -g")} -c ${input("main.c")}`; // flow run CFLAGS="-O0 -DDEBUG"
 * ```
 */
export function words(name: string, fallback?: string): string[] {
  if (typeof name !== "string" || !/^[^=\s\0]+$/.test(name)) throw misplaced(name, "words()", "a parameter's name");
  const text = declare(
    `words("${name}")`,
    name,
    fallback ?? "",
    (given, scope) => asWords(name, given ?? Deno.env.get(name) ?? fallback ?? borrow(scope, name) ?? ""),
  );
  return splitWords(asWords(name, text), `the parameter ${name}`);
}

function isInLater(scope: Scope | undefined): boolean {
  return scope !== undefined && (scope.later !== undefined || isInLater(scope.caller));
}

/**
 * The words after `--` on the command line.
 *
 * ```ts
 * export const test = graph(() => sh`vitest run ${args()}`); // flow run test -- --grep parser
 * ```
 */
export function args(): string[] {
  if (program.areArgsTaken && isInLater(program.scope)) {
    throw new FlowError(
      "args() is first called inside a later(), when the words after -- have been taken for targets and parameters\n" +
        "Call args() in the builder around the later() too.",
    );
  }
  return [...declare("args()", ARGS, [], () => program.args)];
}

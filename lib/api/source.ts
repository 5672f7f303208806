// Sources: what stands for a value until the graph runs.
import { LINK, type Link, linkOf, notText } from "../graph/links.ts";
import { FlowError } from "../util/errors.ts";
import { captureSite } from "../util/places.ts";
import { program } from "./program.ts";

/** Something whose value is known only when the graph runs. */
export interface Source<T> {
  /** For the type checker alone. */
  readonly __value?: T;
  readonly isSource: true;
}

/** A value, a source of it, or an array or record with sources anywhere inside. */
export type Resolves<T> =
  | T
  | Source<T>
  | (T extends readonly unknown[] | Record<string, unknown> ? { [K in keyof T]: Resolves<T[K]> } : never);

/** What `T` becomes once every source inside it has run. */
export type Resolved<T> = T extends Source<infer V> ? V
  : T extends readonly unknown[] | Record<string, unknown> ? { [K in keyof T]: Resolved<T[K]> }
  : T;

export const REFUSES_TEXT: PropertyDescriptor = {
  value() {
    throw notText("a step, whose value is not known yet,");
  },
};

/** Makes `members` a source that stands for `link`. */
export function asSource<T extends object>(link: Link, members: T): T & { readonly isSource: true } {
  return Object.defineProperties({ isSource: true as const, ...members }, {
    [LINK]: { value: link },
    [Symbol.toPrimitive]: REFUSES_TEXT,
  });
}

/** The error for a value that has no meaning where it stands. */
export function misplaced(value: unknown, where: string, wanted: string): FlowError {
  const hint = typeof value === "function"
    ? "\nA builder or a step() stands for nothing until it is called: add ()."
    : value instanceof Promise
    ? "\nA promise cannot be waited for while a graph is built: pass the step itself."
    : "";
  const shown = typeof value === "function" ? "a function" : Deno.inspect(value, { depth: 1, breakLength: Infinity });
  return new FlowError(`${where} takes ${wanted}, not ${shown}${hint}`);
}

function namedLink(paths: readonly string[]): Link {
  return { kind: "named", scope: program.scope, paths, site: captureSite() };
}

/** The links for the arguments of `after`. */
export function awaitedLinks(others: readonly unknown[]): Link[] {
  return others.flat().map((other) => {
    const link = typeof other === "string" ? namedLink([other]) : linkOf(other);
    if (!link) throw misplaced(other, "after()", "steps, graphs and names");
    return link;
  });
}

/**
 * A step of the current graph by its path, declared before or after this call. Several must agree on their value.
 *
 * ```ts
 * const double = step("double", (_ctx, n: number) => n * 2);
 * return { result: double(outputOf<number>("start")), start: double(1) };
 * ```
 */
export function outputOf<T = unknown>(...paths: string[]): Source<T> {
  if (paths.length === 0 || paths.some((path) => typeof path !== "string")) {
    throw misplaced(paths, "outputOf()", "one or more names");
  }
  return asSource(namedLink(paths), {});
}

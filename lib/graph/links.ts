// Links: what a source stands for, and how they are found inside values.
import { splitWords } from "../shell/words.ts";
import { isRecord } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import type { Node } from "./node.ts";
import type { Scope } from "./scope.ts";

/** The property under which a public source keeps its `Link`. */
export const LINK: unique symbol = Symbol("flow.link");

/** `outputOf(…)`, or a name given to `after`. */
export interface NamedLink {
  readonly kind: "named";
  readonly scope: Scope;
  readonly paths: readonly string[];
  readonly site: Error | undefined;
}

/** The standard output of a command, trimmed. */
export interface TextLink {
  readonly kind: "text";
  readonly node: Node;
  /** It stands for the words in that text. */
  readonly isSplit?: boolean;
}

export function valueOfText({ node, isSplit }: TextLink, stdout: string): string | string[] {
  return isSplit ? splitWords(stdout, `the output of ${node.name}`) : stdout.trim();
}

/** What a source stands for. */
export type Link = Node | Scope | NamedLink | TextLink;

/** A link dressed as a source, to sit in a value. */
export interface Linked {
  readonly [LINK]: Link;
}

export function linkOf(value: unknown): Link | undefined {
  return typeof value === "object" && value !== null ? (value as Partial<Linked>)[LINK] : undefined;
}

function isContainer(value: unknown): value is unknown[] | Record<string, unknown> {
  return Array.isArray(value) || isRecord(value);
}

/** Visits each source in a value, at any depth of arrays and records. */
export function forEachLink(value: unknown, visit: (link: Link) => void, seen?: Set<unknown>): void {
  const link = linkOf(value);
  if (link) return visit(link);
  if (!isContainer(value) || seen?.has(value)) return;
  (seen ??= new Set()).add(value);
  for (const item of Object.values(value)) forEachLink(item, visit, seen);
}

export function holdsLink(value: unknown): boolean {
  let found = false;
  forEachLink(value, () => found = true);
  return found;
}

/** `value` with each source replaced. The parts that hold no source stay the same objects. */
export function mapLinks(value: unknown, replace: (link: Link) => unknown, done?: Map<unknown, unknown>): unknown {
  const link = linkOf(value);
  if (link) return replace(link);
  if (!isContainer(value)) return value;
  done ??= new Map();
  if (done.has(value)) return done.get(value);
  done.set(value, value);
  const entries = Object.entries(value);
  const items = entries.map(([, item]) => mapLinks(item, replace, done));
  if (items.every((item, at) => Object.is(item, entries[at]![1]))) return value;
  const mapped = Array.isArray(value) ? items : Object.fromEntries(entries.map(([key], at) => [key, items[at]]));
  done.set(value, mapped);
  return mapped;
}

/** Joined into a string, a file or a step would give "[object Object]", and its edge would be lost. */
export function notText(what: string): FlowError {
  return new FlowError(
    `${what} cannot be made a part of a string\nPut it in the sh template itself, as in --out=\${…}, or pass it to a step.`,
  );
}

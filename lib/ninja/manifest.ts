// What a build.ninja says, as plain data, and how an edge's variables get their values.
import { NONE } from "../util/collections.ts";
import { LIMITS } from "../util/limits.ts";
import type { Place } from "../util/places.ts";
import { faultAt, type Phrase } from "./lexer.ts";

export const RULE_VARIABLES = [
  "command",
  "depfile",
  "deps",
  "description",
  "dyndep",
  "generator",
  "msvc_deps_prefix",
  "pool",
  "restat",
  "rspfile",
  "rspfile_content",
] as const;

export type RuleVariable = typeof RULE_VARIABLES[number];

export interface Rule {
  readonly name: string;
  readonly place: Place;
  readonly variables: ReadonlyMap<string, Phrase>;
}

/** The variables and rules of a file and those that it includes, or the variables of one edge. */
export class Bindings {
  readonly variables = new Map<string, string>();
  rules: Map<string, Rule> | undefined;

  constructor(readonly parent?: Bindings) {}

  variable(name: string): string {
    return this.variables.get(name) ?? this.parent?.variable(name) ?? "";
  }

  rule(name: string): Rule | undefined {
    return this.rules?.get(name) ?? this.parent?.rule(name);
  }
}

/** One `build` statement. Paths are spelled as ninja spells them, which `$in`, `$out` and its logs show. */
export interface Edge {
  readonly place: Place;
  readonly rule: Rule;
  readonly bindings: Bindings;
  /** The explicit ones come first, here and in `inputs`. */
  readonly outputs: readonly string[];
  readonly explicitOutputs: number;
  readonly inputs: readonly string[];
  readonly explicitInputs: number;
  readonly orderOnly: readonly string[];
  readonly validations: readonly string[];
  dyndep?: string;
}

export interface Manifest {
  /** Every file that was read, the first one first. */
  readonly files: readonly string[];
  readonly edges: readonly Edge[];
  readonly edgeByOutput: ReadonlyMap<string, Edge>;
  readonly defaults: readonly string[];
  /** A depth of 0 sets no limit. */
  readonly pools: ReadonlyMap<string, number>;
  /** Where ninja keeps its logs. */
  readonly logFolder: string;
}

export const PHONY: Rule = { name: "phony", place: { file: "", line: 0 }, variables: new Map() };

export function expand(phrase: Phrase, valueOf: (name: string) => string, place: Place): string {
  let text = phrase[0]!;
  for (let at = 1; at < phrase.length; at += 2) {
    text += valueOf(phrase[at]!) + phrase[at + 1]!;
    if (text.length > LIMITS.commandBytes) {
      throw faultAt(place, `a value can be at most ${LIMITS.commandBytes >> 20} MiB long`);
    }
  }
  return text;
}

/** Drops `.`, `name/..` and doubled or closing slashes. */
export function tidyPath(path: string): string {
  if (!/(?:^|\/)\.\.?(?:\/|$)|\/\/|.\/$/.test(path)) return path;
  const parts: string[] = [];
  for (const part of path.split("/")) {
    if (part === ".." && parts.length > 0 && parts.at(-1) !== "..") parts.pop();
    else if (part !== "" && part !== ".") parts.push(part);
  }
  return (path[0] === "/" ? "/" : "") + parts.join("/") || ".";
}

function quoted(path: string): string {
  return /^[\w+./-]+$/.test(path) ? path : `'${path.replaceAll("'", `'\\''`)}'`;
}

/** These name a file, so `$in` and `$out` are not quoted for the shell in them. */
const PATH_VARIABLES: readonly string[] = ["depfile", "dyndep", "rspfile"];

/** A rule's variable, for one edge. */
export function variableOf(edge: Edge, wanted: RuleVariable): string {
  const { bindings, rule, place } = edge;
  if (!rule.variables.has(wanted)) return bindings.variable(wanted);
  const spell = (paths: readonly string[], count: number) =>
    PATH_VARIABLES.includes(wanted) ? paths.slice(0, count) : paths.slice(0, count).map(quoted);
  const known = new Map<string, string>();
  const valueOf = (name: string, trail: readonly string[]): string => {
    if (name === "in") return spell(edge.inputs, edge.explicitInputs).join(" ");
    if (name === "in_newline") return spell(edge.inputs, edge.explicitInputs).join("\n");
    if (name === "out") return spell(edge.outputs, edge.explicitOutputs).join(" ");
    const phrase = rule.variables.get(name);
    if (!phrase || bindings.variables.has(name)) return bindings.variable(name);
    const inner = [...trail, name];
    if (trail.includes(name)) {
      throw faultAt(rule.place, `the variables of the rule ${rule.name} refer to each other: ${inner.join(" → ")}`);
    }
    if (!known.has(name)) known.set(name, expand(phrase, (other) => valueOf(other, inner), place));
    return known.get(name)!;
  };
  return valueOf(wanted, NONE);
}

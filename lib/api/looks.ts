// A builder looks at files before any step runs. This warns where a step of the same run writes those files.
import { allNodesOf } from "../graph/lookup.ts";
import type { Node, PathSpec } from "../graph/node.ts";
import type { Plan } from "../graph/plan.ts";
import { isExcluded, type Product, takesIn } from "../graph/producers.ts";
import type { Scope } from "../graph/scope.ts";
import { closure, predecessorsOf, type Vertex } from "../graph/task.ts";
import { branchesOf, covers } from "../util/glob.ts";
import { parentOf } from "../util/paths.ts";
import { specOf } from "./files.ts";
import { program } from "./program.ts";
import { warn } from "./warnings.ts";

interface Look {
  /** As the buildfile spells it. */
  readonly call: string;
  readonly patterns: readonly string[];
  readonly found: readonly string[];
  readonly site: Error;
}

const looks = new WeakMap<Scope, Look[]>();

/** The patterns and what they found are relative to the root. */
export function noteLook(call: string, patterns: readonly string[], found: readonly string[]): void {
  if (!looks.has(program.scope)) looks.set(program.scope, []);
  looks.get(program.scope)!.push({ call, patterns, found, site: new Error() });
}

export function forgetLooks(scope: Scope): void {
  looks.delete(scope);
}

/** The steps that have run before a builder does: all that the `later()`s around it wait for. */
function stepsBefore(scope: Scope, plan: Plan): ReadonlySet<Vertex> {
  const sources: Node[] = [];
  for (let outer: Scope | undefined = scope; outer; outer = outer.caller) {
    for (const link of outer.later?.sources ?? []) for (const node of allNodesOf(link)) sources.push(node);
  }
  return closure(sources.flatMap((node) => plan.taskOf(node) ?? []), predecessorsOf);
}

/** Whether an output is a file that the pattern matches, or the folder that the pattern starts in. */
function isAimedAt(pattern: string, output: PathSpec): boolean {
  if (branchesOf(pattern).some(({ base }) => takesIn(output, base))) return true;
  return !output.isFolder && covers(pattern, output.path) && !covers(pattern, parentOf(output.path));
}

function writerOf({ patterns, found }: Look, plan: Plan, before: ReadonlySet<Vertex>): Product<Node> | undefined {
  const isToCome = (node: Node) => plan.taskOf(node) && !before.has(plan.taskOf(node)!);
  const excludes = patterns.filter((text) => text[0] === "!").map((text) => specOf(text.slice(1), ".").path);
  for (const { path } of patterns.filter((text) => text[0] !== "!").map((text) => specOf(text, "."))) {
    const products = plan.producers.matching(path)
      .filter(({ node, spec }) => isToCome(node) && !isExcluded(spec.path, excludes));
    if (products.length === 0) continue;
    const writer = products.find(({ spec }) => isAimedAt(path, spec) || (spec.isGlob && found.length === 0)) ??
      found.flatMap((file) => plan.producers.holding(file)).find(({ node }) => isToCome(node));
    if (writer) return writer;
  }
}

export function warnOfEarlyLooks(plan: Plan): void {
  const scopes = new Set([program.top]);
  for (let scope of plan.namespaces.keys()) for (; !scopes.has(scope); scope = scope.caller!) scopes.add(scope);
  for (const scope of scopes) {
    if (!looks.has(scope)) continue;
    const before = stepsBefore(scope, plan);
    for (const look of looks.get(scope)!) {
      const writer = writerOf(look, plan, before);
      if (!writer) continue;
      const exclusion = look.call.startsWith("glob") ? ` If they are not meant, exclude "!${writer.spec.path}".` : "";
      warn({
        topic: look.call,
        site: look.site,
        problem: `${look.call} looks at the files before ${writer.node.name} writes ${writer.spec.path}`,
        advice: `To see this run's files, write later(step, () => … ${look.call} …).${exclusion}`,
      });
    }
  }
}

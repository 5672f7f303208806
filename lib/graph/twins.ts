import { NONE, pushTo } from "../util/collections.ts";
import { forEachNode } from "./lookup.ts";
import type { Link } from "./links.ts";
import { atomsOf, Mark, type Node } from "./node.ts";

/** Maps each command step that repeats an earlier one, outputs and all, to that one. */
export function findTwins(nodes: readonly Node[]): Map<Node, Node> {
  const twins = new Map<Node, Node>();
  const linked = (link: Link) => {
    const uses: string[] = [];
    forEachNode(link, (node, use) => uses.push(`${use} ${(twins.get(node) ?? node).id}`));
    return uses;
  };
  const spec = ({ path }: { path: string }) => path;
  const signatureOf = (node: Node) => {
    const { template, values, cwd, expect, depfiles = NONE } = node.command!;
    const words = values.map((value) =>
      atomsOf(value).map((atom) => typeof atom === "string" ? atom : atom instanceof Mark ? atom.path : linked(atom))
    );
    const files = [node.inputs.map(spec), node.inputLinks.map(linked), node.outputs.map(spec), depfiles];
    const env = Object.entries(node.policy.env ?? {});
    return JSON.stringify([template.texts, words, cwd, expect, files, node.inputExcludes, node.outputExcludes, env]);
  };

  const first = new Map<string, Node>();
  const distinct = new Map<string, Node[]>();
  for (const node of nodes) {
    const path = node.command && node.outputs[0]?.path;
    if (path === undefined) continue;
    if (!first.has(path)) {
      first.set(path, node);
      continue;
    }
    const signature = signatureOf(node);
    const twin = [first.get(path)!, ...distinct.get(path) ?? NONE].find((other) => signatureOf(other) === signature);
    if (twin) twins.set(node, twin);
    else pushTo(distinct, path, node);
  }
  return twins;
}

/** Makes the one command that runs for two say all that either says. Where they differ, the more careful holds. */
export function mergeInto(original: Node, twin: Node): void {
  const [a, b] = [original.policy, twin.policy];
  const both = (name: "tags" | "reads" | "writes") =>
    a[name] && b[name] ? [...new Set([...a[name], ...b[name]])] : a[name] ?? b[name];
  const most = (name: "retries" | "cpus" | "memoryBytes") => Math.max(a[name] ?? 0, b[name] ?? 0) || undefined;
  original.policy = {
    ...b,
    ...a,
    always: a.always || b.always,
    incremental: a.incremental && b.incremental,
    onFail: a.onFail === b.onFail ? a.onFail : undefined,
    timeout: a.timeout && b.timeout ? Math.min(a.timeout, b.timeout) : a.timeout ?? b.timeout,
    retries: most("retries"),
    cpus: most("cpus"),
    memoryBytes: most("memoryBytes"),
    tags: both("tags"),
    reads: both("reads"),
    writes: both("writes"),
  };
  const [own, other] = [original.command!, twin.command!];
  own.quiet &&= other.quiet;
  own.service ??= other.service;
  for (const flag of ["interactive", "local", "jobserver"] as const) own[flag] ||= other[flag];
}

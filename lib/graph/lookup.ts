// From names and links to the steps behind them.
import { FlowError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";
import { forEachLink, holdsLink, LINK, type Link, linkOf, type NamedLink } from "./links.ts";
import { defaultLabel, defaultName } from "./names.ts";
import type { Node } from "./node.ts";
import { nodesOf, type Scope } from "./scope.ts";

function namesIn(scope: Scope): ReadonlyMap<string, unknown> {
  if (scope.isBuilt) return scope.names;
  return new Map(
    scope.members.map((member): [string, unknown] =>
      member.kind === "node" ? [defaultName(member), member.behavior] : [defaultLabel(member), { [LINK]: member }]
    ),
  );
}

/** What a path such as `child:join` stands for in a scope: a source, or a record of them. */
export function lookUp(scope: Scope, path: string): unknown {
  const names = namesIn(scope);
  if (names.has(path)) return names.get(path);
  for (let colon = path.indexOf(":"); colon >= 0; colon = path.indexOf(":", colon + 1)) {
    const child = linkOf(names.get(path.slice(0, colon)));
    const found = child?.kind === "scope" ? lookUp(child, path.slice(colon + 1)) : undefined;
    if (found) return found;
  }
}

/** Every path that `lookUp` finds, down to a few levels. */
export function pathsIn(scope: Scope, levels = 4): string[] {
  return [...namesIn(scope)].flatMap(([name, value]) => {
    const child = linkOf(value);
    const inner = child?.kind === "scope" && levels > 1 ? pathsIn(child, levels - 1) : [];
    return [name, ...inner.map((path) => `${name}:${path}`)];
  });
}

/** A full name, which starts with the export name of a graph that one of the scope's callers has built. */
function lookUpFullName(start: Scope, path: string): unknown {
  for (let scope = start.caller; scope; scope = scope.caller) {
    for (const member of scope.members) {
      if (member.kind !== "scope" || member.exportName === undefined) continue;
      if (path === member.exportName) return { [LINK]: member };
      const found = path.startsWith(`${member.exportName}:`) &&
        lookUp(member, path.slice(member.exportName.length + 1));
      if (found) return found;
    }
  }
}

/** What each path of a named link stands for. */
export function targetsOf({ scope, paths, site }: NamedLink): unknown[] {
  return paths.map((path) => {
    const found = lookUp(scope, path) ?? lookUpFullName(scope, path);
    if (found) return found;
    const place = cite({ site, name: scope.caller ? `in ${defaultLabel(scope)}` : "" });
    throw new FlowError(`no step is named ${path}${place}${didYouMean(path, pathsIn(scope))}`);
  });
}

/** How a link's node is used: as it is, for its text, or only because it belongs to a graph that has no result. */
export type Use = "node" | "text" | "order";

/** Visits the nodes behind a link's value. A graph stands for its result. */
export function forEachNode(link: Link, visit: (node: Node, use: Use) => void, trail?: Link[]): void {
  if (link.kind === "node") return visit(link, "node");
  if (link.kind === "text") return visit(link.node, "text");
  if (trail?.includes(link)) {
    const name = link.kind === "named" ? link.paths.join(", ") : defaultLabel(link);
    throw new FlowError(`${name} stands for itself${cite({ site: link.site, name })}`);
  }
  const value = link.kind === "named" ? targetsOf(link) : link.result;
  const inner = [...trail ?? [], link];
  if (link.kind === "scope" && !holdsLink(value)) { for (const node of nodesOf(link)) visit(node, "order"); }
  else forEachLink(value, (next) => forEachNode(next, visit, inner));
}

/**
 * The graphs behind the sources in a value, at any depth, and once for each mention. Their results may hold data that no
 * step yields. With `isReady`, all that the value waits for is done, so names and each `later()` are followed too.
 */
export function graphsBehind(value: unknown, isReady: boolean): Scope[] {
  const graphs: Scope[] = [];
  const add = (link: Link): void => {
    if (link.kind === "named" && isReady) forEachLink(targetsOf(link), add);
    else if (link.kind === "scope" && (isReady || !link.later)) graphs.push(link);
  };
  forEachLink(value, add);
  if (graphs.length === 0) return graphs;
  const seen = new Set<Scope>();
  for (const graph of graphs) if (seen.size < seen.add(graph).size) forEachLink(graph.result, add);
  return graphs;
}

/** All the nodes that a link names. Here a graph stands for every step in it. */
export function allNodesOf(link: Link): Node[] {
  if (link.kind === "text") return [link.node];
  if (link.kind !== "named") return nodesOf(link);
  return nodesIn(targetsOf(link));
}

export function nodesIn(value: unknown): Node[] {
  const found: Node[][] = [];
  forEachLink(value, (link) => {
    if (link.kind !== "named") found.push(allNodesOf(link));
    else forEachNode(link, (node) => found.push([node]));
  });
  return found.flat();
}

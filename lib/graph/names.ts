// How steps and graphs get their names.
import { isRecord, remember } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { holdsLink, LINK, type Link, linkOf } from "./links.ts";
import { atomsOf, Mark, type Node } from "./node.ts";
import { laterOf, type Scope } from "./scope.ts";

function firstOutputOf(link: Link | undefined): string | undefined {
  if (link?.kind === "scope") return firstOutputOf(linkOf(link.result));
  return link?.kind === "node" && link.command ? link.outputs[0]?.path : undefined;
}

/** Up to two leading words of a command that are neither options nor syntax, such as `npm test`. */
function firstWords({ command }: Node): string {
  const { template, values } = command!;
  const text = template.texts.slice(0, 3).map((text, at) => {
    const atom = at < values.length ? atomsOf(values[at]!)[0] : "";
    return text + (typeof atom === "string" ? atom : atom instanceof Mark ? atom.path : firstOutputOf(atom) ?? "\n");
  }).join("");
  return /^(?:\w+=\S* +)*([\w./+@-]+(?: [\w./@][\w./@-]*(?=\s|$))?)/.exec(text)?.[1] ?? "sh";
}

/** A step's first output, as its builder spells it. */
function outputName({ outputs, scope: { dir } }: Node): string | undefined {
  const path = outputs[0]?.path;
  return dir !== "." && path?.startsWith(`${dir}/`) ? path.slice(dir.length + 1) : path;
}

export function defaultName(node: Node): string {
  return node.alias ?? node.key ?? outputName(node) ?? (node.command ? firstWords(node) : node.label);
}

export function defaultLabel(scope: Scope): string {
  const { exportName, namespace, dir, caller, recipe } = scope;
  const folder = caller && dir !== caller.dir && dir !== "." ? dir : undefined;
  return exportName ?? namespace ?? folder ?? recipe?.name ?? (recipe?.build.name || "graph");
}

/** Hands out names, with `#2` and so on for repeats. */
class Namer {
  readonly #repeats = new Map<string, number>();
  constructor(readonly taken: Map<string, unknown> = new Map()) {}

  claim(wanted: string, owner: unknown): string {
    let name = wanted;
    while (this.taken.has(name)) {
      const repeat = (this.#repeats.get(wanted) ?? 1) + 1;
      this.#repeats.set(wanted, repeat);
      name = `${wanted}#${repeat}`;
    }
    this.taken.set(name, owner);
    return name;
  }
}

function nameNodes(nodes: readonly Node[], namer: Namer): void {
  const aliases = new Map<string, Node>();
  for (const node of nodes) {
    if (node.alias === undefined) continue;
    const twin = aliases.get(node.alias);
    if (twin) {
      const places = cite({ site: twin.site, name: node.alias }, { site: node.site, name: node.alias });
      throw new FlowError(`two steps have the alias ${node.alias}${places}\nGive each step its own alias.`);
    }
    aliases.set(node.alias, node);
    node.localName = namer.claim(node.alias, node.behavior);
  }
  for (const node of nodes) {
    if (node.alias === undefined && node.key !== undefined) node.localName = namer.claim(node.key, node.behavior);
  }
  for (const node of nodes) {
    if ((node.alias ?? node.key) === undefined) node.localName = namer.claim(defaultName(node), node.behavior);
  }
}

/** The paths in a builder's returned record that lead to sources, such as `extract:users`. */
function keysOf(record: unknown, prefix = "", parents: unknown[] = []): [string, unknown][] {
  if (!isRecord(record) || linkOf(record) || parents.includes(record)) return [];
  return Object.entries(record).filter(([, value]) => holdsLink(value)).flatMap(([key, value]) => [
    [prefix + key, value] as [string, unknown],
    ...keysOf(value, `${prefix}${key}:`, [...parents, record]),
  ]);
}

/** Names the members of a scope whose builder has returned. */
export function nameMembers(scope: Scope): void {
  const keys = keysOf(scope.result);
  const graphKeys = new Map<Scope, string>();
  for (const [key, value] of keys) {
    const link = linkOf(value);
    const member = link?.kind === "text" ? link.node : link;
    if (member?.kind === "node" && member.scope === scope) member.key ??= key;
    if (member?.kind === "scope" && !graphKeys.has(member)) graphKeys.set(member, key);
  }
  const namer = new Namer(scope.names);
  nameNodes(scope.members.filter((member) => member.kind === "node"), namer);
  for (const child of scope.members) {
    if (child.kind !== "scope") continue;
    const wanted = child.exportName ?? child.namespace ?? graphKeys.get(child) ?? defaultLabel(child);
    const label = namer.claim(wanted, { [LINK]: child });
    if (child.caller === scope) child.label = label;
  }
  for (const [key, value] of keys) {
    const link = linkOf(value);
    if (link?.kind === "text" || !scope.names.has(key)) scope.names.set(key, value);
  }
}

/**
 * Gives each node its full name, and returns the namespace of each scope. The module level of a script never closes,
 * so its members compete for names only with those in the same plan.
 */
export function assignFullNames(nodes: readonly Node[]): Map<Scope, string> {
  const loose = nodes.filter((node) => !node.scope.caller);
  const namer = new Namer();
  nameNodes(loose, namer);
  const namespaces = new Map<Scope, string>();
  const outermost = new Set<Scope>();
  for (const scope of new Set(nodes.map((node) => node.scope))) {
    let top = scope;
    while (top.caller?.caller) top = top.caller;
    outermost.add(top);
  }
  const namespaceOf = (scope: Scope): string =>
    remember(namespaces, scope, () => {
      if (!scope.caller) return "";
      if (scope.later) return namespaceOf(scope.caller);
      if (scope.exportName === undefined && scope.caller.caller) {
        return qualify(namespaceOf(scope.caller), scope.label || defaultLabel(scope));
      }
      const label = defaultLabel(scope);
      return label === "graph" && !scope.exportName && outermost.size === 1 ? "" : namer.claim(label, scope);
    });
  for (const node of nodes) {
    const { scope } = node;
    node.name = qualify(namespaceOf(scope), (laterOf(node) ? scope.label : node.localName) || defaultName(node));
  }
  return namespaces;
}

function qualify(namespace: string, name: string): string {
  return namespace === "" ? name : `${namespace}:${name}`;
}

/** A step's full name as of the last plan that held it, or as far as it is known without one. */
export function currentName(node: Node): string {
  if (node.name) return node.name;
  assignFullNames([node]);
  const { name } = node;
  node.name = "";
  return name;
}

/** Gives a step its alias, also after its builder has returned. */
export function rename(node: Node, alias: string): void {
  node.alias = alias;
  node.name = node.localName = "";
  if (node.scope.isBuilt) node.localName = new Namer(node.scope.names).claim(alias, node.behavior);
}

import { Fingerprint } from "../store/fingerprint.ts";
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Plan } from "../graph/plan.ts";
import type { Task } from "../graph/task.ts";
import { pushTo } from "../util/collections.ts";

/** What a step does and to which files, without its other values: deploying v1 and v2 is the same step. */
function familyOf(node: Node): string {
  const print = new Fingerprint().text(node.command?.shape ?? node.label).text(node.command?.cwd ?? "");
  for (const { path } of node.inputs) print.text(path);
  if (node.command || node.inputLinks.length > 0) {
    forEachTaken(node, (link, asFiles) => {
      if (asFiles) forEachNode(link, (source) => source.outputs.forEach(({ path }) => print.text(path)));
    });
  }
  // No path starts with two slashes.
  return `//${print.finish().toString(36)}/`;
}

/** The id under which each step's last run is kept. A step with outputs goes by the first of them. */
export class Identities {
  #withoutOutputs: Map<Node, { id: string; family: string }> | undefined;
  #all: Set<string> | undefined;

  constructor(readonly plan: Plan) {}

  #identify(node: Node): { id: string; family: string } {
    if (!this.#withoutOutputs) {
      this.#withoutOutputs = new Map();
      const families = new Map<string, Node[]>();
      for (const other of this.plan.declared) if (other.outputs.length === 0) pushTo(families, familyOf(other), other);
      for (const [family, nodes] of families) {
        nodes.forEach((member, at) =>
          this.#withoutOutputs!.set(member, { id: `${family}${at}/${nodes.length}`, family })
        );
      }
    }
    return this.#withoutOutputs.get(node)!;
  }

  of({ node }: Pick<Task, "node">): string {
    return node.outputs[0]?.path ?? this.#identify(node).id;
  }

  /** What the ids of steps that differ only in their values start with. */
  familyOf({ node }: Task): string {
    return this.#identify(node).family;
  }

  get all(): ReadonlySet<string> {
    return this.#all ??= new Set(this.plan.declared.map((node) => this.of({ node })));
  }
}

/** The name that a step's stamp is kept under. It does not hang on which graph called the step's builder first. */
export function writerOf({ label, alias, key, policy }: Node): string {
  return JSON.stringify([label, alias ?? key ?? "", policy.writes]);
}

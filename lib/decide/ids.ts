// Who a step is from one run to the next.
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Plan } from "../graph/plan.ts";
import { takesIn } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { Fingerprint } from "../store/fingerprint.ts";
import type { Origin, Origins } from "../store/origins.ts";
import { remember } from "../util/collections.ts";

/** What a step does and where, without its files or values. */
function shapeOf({ command, label, scope }: Node): Fingerprint {
  return new Fingerprint().text(command?.shape ?? label).text(command?.cwd ?? (scope.dir === "." ? "" : scope.dir));
}

/** What a step does and to which files, without its other values: deploying v1 and v2 is the same step. */
function familyOf(node: Node): string {
  const print = shapeOf(node);
  for (const { path } of node.inputs) print.text(path);
  if (node.command || node.inputLinks.length > 0) {
    forEachTaken(node, (link, asFiles) => {
      if (asFiles) forEachNode(link, (source) => source.outputs.forEach(({ path }) => print.text(path)));
    });
  }
  // No path starts with two slashes.
  return `//${print.finish().toString(36)}/`;
}

/** The export names of the builders around a step, innermost first. */
function buildersOf(node: Node): string[] {
  const names = [];
  for (let scope: Node["scope"] | undefined = node.scope; scope; scope = scope.caller) {
    if (scope.exportName !== undefined) names.push(scope.exportName);
  }
  return names;
}

/** A step with outputs goes by the first of them; one without, by its family and its place in that. */
export class Ids {
  readonly #withoutOutputs = new Map<Node, string>();
  readonly #familySizes = new Map<string, number>();
  #numbered = 0;
  #kept: Set<string> | undefined;
  #all: Set<string> | undefined;
  #called: Map<string | undefined, boolean> | undefined;
  readonly #absent = new Map<string, Origin | null>();

  /** `builders` are the export names in the project. */
  constructor(readonly plan: Plan, readonly origins: Origins, readonly builders: ReadonlySet<string>) {}

  of({ node }: Pick<Task, "node">): string {
    if (node.outputs.length > 0) return node.outputs[0]!.path;
    // The plan may have grown.
    for (const { declared } = this.plan; this.#numbered < declared.length; this.#numbered++) {
      const next = declared[this.#numbered]!;
      if (next.outputs.length > 0 || this.#withoutOutputs.has(next)) continue;
      const family = familyOf(next);
      let place = this.#familySizes.get(family) ?? 0;
      while (this.#kept?.has(family + place)) place++;
      this.#familySizes.set(family, place + 1);
      this.#withoutOutputs.set(next, family + place);
    }
    return this.#withoutOutputs.get(node)!;
  }

  /** Takes up a plan that has been made again. The steps that stay keep their ids. */
  renew(): void {
    const { declared } = this.plan;
    this.#kept = new Set(declared.flatMap((node) => this.#withoutOutputs.get(node) ?? []));
    this.#familySizes.clear();
    [this.#numbered, this.#all, this.#called] = [0, undefined, undefined];
    for (const node of declared) this.of({ node });
  }

  get all(): ReadonlySet<string> {
    return this.#all ??= new Set(this.plan.declared.map((node) => this.of({ node })));
  }

  originOf(task: Task): Origin {
    const { node, name, node: { outputs } } = task;
    const builders = buildersOf(node);
    const shape = outputs.length > 0 ? "" : shapeOf(node).finish().toString(36);
    return { id: this.of(task), name, builder: builders[0] ?? "", target: builders.at(-1) ?? "", shape, outputs };
  }

  /** Of a step that is not in this plan: whether another target may still declare it. Undefined where that is unknown. */
  livesElsewhere({ builder }: Origin): boolean | undefined {
    if (!this.#called) {
      this.#called = new Map();
      for (const { exportName, args } of this.plan.namespaces.keys()) {
        this.#called.set(exportName, this.#called.get(exportName) || args.length > 0);
      }
    }
    // A builder that takes arguments may be called with others elsewhere.
    if (builder === "" || this.#called.get(builder)) return undefined;
    return this.builders.has(builder) && !this.#called.has(builder);
  }

  /** Whether the step `id`, which wrote a path that `asker` declares too, lives on and declares it. */
  stillClaims(id: string, path: string, asker: Node): boolean {
    if (this.all.has(id)) return this.plan.producers.holding(path).some(({ node }) => this.of({ node }) === id);
    const origin = remember(this.#absent, id, () => this.origins.get(id) ?? null);
    if (!origin || !this.livesElsewhere(origin)) return false;
    // Two targets that declare the same output take turns with it.
    return origin.outputs.some((spec) => takesIn(spec, path) && !asker.outputs.some((own) => own.path === spec.path));
  }
}

/** The name that a step's stamp is kept under. It does not hang on which graph called the step's builder first. */
export function writerOf({ label, alias, key, policy }: Node): string {
  return JSON.stringify([label, alias ?? key ?? "", policy.writes]);
}

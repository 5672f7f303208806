// The values of the steps that have succeeded in a script.
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";

export class Memory {
  readonly #entries = new WeakMap<Node, { value: unknown; version: number }>();
  #clock = 0;

  has(node: Node): boolean {
    return this.#entries.has(node);
  }

  get(node: Node): unknown {
    return this.#entries.get(node)?.value;
  }

  /** `isNew` says that the step has done work, which outdates the steps that took from it. */
  set(node: Node, value: unknown, isNew: boolean): void {
    this.#entries.set(node, { value, version: !isNew && this.#entries.get(node)?.version || ++this.#clock });
  }

  delete(node: Node): void {
    this.#entries.delete(node);
  }

  /** Whether a step need not run again. The cache or its own `exists` knows better, where it has those. */
  holds({ node, needs }: Task): boolean {
    const version = this.#entries.get(node)?.version;
    if (!version || node.isCached || node.behavior.exists) return false;
    return needs.every((need) => (this.#entries.get(need.node)?.version ?? 0) < version);
  }
}

// What a run has shown a step to depend on, before that is turned into facts.
import type { DiscoveredKind } from "../../store/result.ts";
import type { Touched } from "./touched.ts";

export interface Finding {
  readonly kind: DiscoveredKind;
  readonly name: string;
  /**
   * For a path, what the step met there: a file's stamp, or "absent". With "any" it counts as it is now. Without, only
   * the file's times can tell whether it has changed since the step started.
   */
  readonly met?: string;
  /** The step has only asked about the path. */
  readonly isGlimpse?: boolean;
  /** It was the buildfile that read it, while it loaded. */
  readonly isLoaded?: boolean;
}

export class Findings {
  readonly #all = new Map<string, Finding>();
  /** All that it is known to have touched, by canonical path. */
  readonly touched: Touched = new Map();
  /** When the step started, or one that was running then. What that makes is known only once it has ended. */
  since = Infinity;
  /** It has changed a file that it had read, whose earlier content is in no fact. */
  hasEdited = false;

  /** The first finding about a thing is kept. */
  add(finding: Finding): void {
    const id = `${finding.kind === "depfile" ? "read" : finding.kind} ${finding.name}`;
    if (!this.#all.has(id)) this.#all.set(id, finding);
  }

  /** For a file that a depfile names. It counts as such, even if it was seen to be read first. */
  addHeader(name: string): void {
    const id = `read ${name}`;
    this.#all.set(id, { kind: "depfile", name, met: this.#all.get(id)?.met });
  }

  get size(): number {
    return this.#all.size;
  }

  /** In an order that does not depend on that of the step's threads. */
  get all(): Finding[] {
    return [...this.#all.keys()].sort().map((id) => this.#all.get(id)!);
  }
}

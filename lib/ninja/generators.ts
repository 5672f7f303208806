// Edges that write the build's own description. They go by the times of files, as under ninja: flow's cache knows
// nothing of the `cmake` that a user has just run, and that writes far more than it declares.
import { parseDepfile } from "../decide/depfile.ts";
import type { Disk } from "../disk/disk.ts";
import type { BuildLog } from "./build_log.ts";
import type { Edges } from "./edges.ts";
import { type Edge, PHONY, variableOf } from "./manifest.ts";
import { edgesFor } from "./needed.ts";
import { readPlainFile } from "./parser.ts";

export class Generators {
  readonly #ofManifest: ReadonlySet<Edge | undefined>;

  constructor(readonly edges: Edges, readonly log: BuildLog, readonly disk: Disk) {
    this.#ofManifest = new Set(edges.manifest.files.map((file) => edges.makerOf(file)));
  }

  has(edge: Edge): boolean {
    return edge.rule !== PHONY && (this.#ofManifest.has(edge) || variableOf(edge, "generator") !== "");
  }

  /** What the manifest is made from. */
  get sources(): string[] {
    return [...edgesFor(this.edges, this.edges.manifest.files)].flatMap((edge) =>
      edge.rule === PHONY ? [] : this.inputsOf(edge)
    )
      .filter((path) => (this.edges.makerOf(path)?.rule ?? PHONY) === PHONY);
  }

  /** With those in its depfile. One that cannot be read stands for itself. */
  inputsOf(edge: Edge): readonly string[] {
    const [declared, depfile] = [this.edges.filesTakenBy(edge), variableOf(edge, "depfile")];
    try {
      return depfile ? [...declared, ...parseDepfile(readPlainFile(depfile))] : declared;
    } catch {
      return [...declared, depfile];
    }
  }

  /** The time of its newest input, or Infinity if one is missing. */
  inputTime(edge: Edge): number {
    const times = this.inputsOf(edge).map((path) => this.disk.statNow(path, true)?.mtime ?? Infinity);
    return times.reduce((a, b) => Math.max(a, b), 0);
  }

  isCurrent(edge: Edge): boolean {
    const newest = this.inputTime(edge);
    return this.edges.outputsOf(edge).every((path) => {
      const time = this.disk.statNow(path, true)?.mtime;
      if (time === undefined) return false;
      // With restat it may leave alone a file that it would not change. The log then tells when it last looked.
      return time >= newest || (this.edges.isRestat(edge) && (this.log.entryOf(path)?.time ?? 0) >= newest);
    });
  }
}

import { Mark } from "../graph/node.ts";
import type { Outputs } from "./outputs.ts";
import type { OutputEntry } from "../store/result.ts";

/**
 * Files that stand where an `output()` goes, and that no recorded run has written: after make, say, or once `.flowcache`
 * was deleted. They are moved away while the step runs, since a tool such as `ar` would build on what is in them.
 */
export class Strays {
  readonly #moved: { path: string; saved: string; digest: string }[] = [];

  constructor(readonly outputs: Outputs) {}

  async moveAway(): Promise<void> {
    const { cache, disk, node } = this.outputs;
    if (node.policy.incremental || !cache.isWritable) return;
    for (const { path } of node.outputs.filter((spec) => spec instanceof Mark)) {
      const stat = disk.stat(path);
      if (stat?.kind !== "file") continue;
      this.#moved.push({ path, digest: await cache.digests.of(path, stat), saved: await cache.setAside(path) });
      disk.forget();
    }
  }

  /** Puts back those that the step did not write, and keeps a copy of those that it wrote otherwise. */
  async settle(written: readonly OutputEntry[]): Promise<void> {
    const { cache, disk, warn } = this.outputs;
    for (const { path, saved, digest } of this.#moved) {
      const entry = written.find((other) => other.path === path);
      if (!entry) await cache.release(saved, path);
      else if (entry.kind === "file" && entry.digest === digest) await cache.release(saved);
      else warn(`${path} was not written by a run that flow knows of; a copy is kept as ${saved}`);
      disk.forget();
    }
  }
}

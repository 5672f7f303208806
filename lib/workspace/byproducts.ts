// Files that steps have made without declaring them.
import { stampOf } from "../process/observe/observation.ts";
import type { Cache } from "../store/cache.ts";
import { storeFile } from "./collect.ts";
import type { Outputs } from "./outputs.ts";

function stampAt({ disk }: Cache, path: string): string | undefined {
  const stat = disk.stat(path);
  return stat?.kind === "file" ? stampOf(stat) : undefined;
}

/** Notes a path as the step has left it, or that it is gone. */
export function noteByproduct(cache: Cache, step: string, path: string): void {
  cache.byproducts.set(path, cache.disk.stat(path) && { step, stamp: stampAt(cache, path) });
}

/** Whether a path is as a step has left it. */
export function isByproduct(cache: Cache, path: string): boolean {
  const noted = cache.byproducts.get(path);
  return !!noted && !!cache.disk.stat(path) && noted.stamp === stampAt(cache, path);
}

/** Once such a file is declared as an output, it is known not to be the user's. */
export async function claimByproducts(outputs: Outputs): Promise<void> {
  const { cache, disk, id: step } = outputs;
  for (const path of outputs.list()) {
    const stat = disk.stat(path);
    if (stat?.kind !== "file" || cache.ledger.get(path) || !isByproduct(cache, path)) continue;
    cache.ledger.set(path, { step, entry: await storeFile(cache, path, stat, false), isSure: true });
    cache.byproducts.set(path, undefined);
  }
}

// `flow delete --stale` and `--all`: removes what steps have written, going by the ledger and not by a graph.
import type { Cache } from "../store/cache.ts";
import type { Written } from "../store/ledger.ts";
import { Clearing, lossesAmong } from "../workspace/clearing.ts";
import type { Loss } from "./undo.ts";

/** The files of the ledger that are there, except those that are `spared`. */
export function findWritten({ ledger, disk }: Cache, isSpared: (path: string) => boolean): Map<string, Written> {
  return new Map(ledger.all().filter(([path]) => !isSpared(path) && disk.stat(path)));
}

export async function lossesOfSweep(cache: Cache, files: ReadonlyMap<string, Written>): Promise<Loss[]> {
  const losses = await lossesAmong(cache, files, true);
  return losses.map(([{ step }, what]) => ({ name: cache.origins.get(step)?.name ?? step, what }));
}

export async function sweep(cache: Cache, files: ReadonlyMap<string, Written>): Promise<void> {
  using clearing = new Clearing(cache, cache.warn);
  await clearing.remove(files);
  clearing.removeEmptyParents([...files.keys()]);
  cache.records.commit();
  const remaining = new Set(findWritten(cache, () => false).values().map(({ step }) => step));
  for (const { step } of files.values()) if (remaining.size < remaining.add(step).size) cache.forgetStep(step);
}

// Brings the ledger up to date after runs that could not: those that were killed, and those on a full disk.
import { signatureOf } from "../disk/stat.ts";
import { type Cache, CACHE_FOLDER } from "../store/cache.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import type { Running } from "../store/states.ts";
import { Clearing } from "./clearing.ts";
import { changedFrom, type Writes } from "./collect.ts";
import { Outputs } from "./outputs.ts";

/** Anyone may have written the path since, so it will be saved, not deleted. */
function claim({ cache, disk, id: step }: Outputs, path: string): void {
  const { kind, mode } = disk.stat(path)!;
  cache.ledger.set(path, kind === "folder" ? { step, entry: { path, kind, mode } } : { step });
}

/** For a step that was running when flow died, once its processes have ended. */
export async function recoverKilled(cache: Cache, id: string, state: Running, writes?: Writes): Promise<void> {
  const before = Object.assign(Object.create(null), state.before) as Running["before"];
  const outputs = new Outputs(cache, id, state);
  const isChanged = changedFrom(before, outputs);
  for (const path of outputs.list(isChanged).filter(isChanged)) {
    const isWritten = !writes?.isComplete || writes.of(path) !== undefined || cache.disk.stat(path)!.kind === "folder";
    if (isWritten && (!before[path] || cache.ledger.get(path)?.step === id)) claim(outputs, path);
  }
  using clearing = new Clearing(cache, cache.warn);
  clearing.resume(state.copies);
  clearing.settle([]);
  for (const [path, [signature, digest, size]] of Object.entries(before)) {
    const stat = cache.disk.follow(path);
    if (!digest || (stat && signatureOf(stat) === signature) || (writes?.isComplete && !writes.of(path))) continue;
    if (stat?.kind !== "file" || await cache.digests.of(path, stat) !== digest) {
      await clearing.keepFormer(path, digest, size!);
    }
  }
  cache.states.fail(id, state.base);
}

/** Even a full disk has room for an empty file, so its name says which step ran when. */
export function noteUnrecorded({ cache, id }: Outputs, startedAt: number): void {
  try {
    Deno.writeFileSync(`${cache.folder}/unrecorded-${fingerprintOf(id)}-${startedAt}-${Date.now()}`, new Uint8Array());
  } catch {
    // The folder cannot be written, which has been said.
  }
}

/** Takes for a step's what was made among its outputs during such a run. `find` gives a step by its id's fingerprint. */
export function recoverUnrecorded(cache: Cache, find: (fingerprint: number) => Outputs | undefined): void {
  const { disk, states, ledger } = cache;
  for (const { name } of disk.list(CACHE_FOLDER).filter(({ name }) => /^unrecorded(-\d+){3}$/.test(name))) {
    const [fingerprint, start, end] = name.split("-").slice(1).map(Number) as [number, number, number];
    const outputs = find(fingerprint);
    if (!outputs) continue;
    const known = new Set(states.successOf(outputs.id)?.result.discovered.map(([, path]) => path));
    const isNew = (path: string) => {
      const { birthtime, mtime } = Deno.lstatSync(disk.absolute(path));
      const time = Number(birthtime) || Number(mtime);
      return time >= start - 10 && time <= end && !known.has(path) && !ledger.get(path);
    };
    for (const path of outputs.list().filter(isNew)) claim(outputs, path);
    states.fail(outputs.id);
    if (cache.records.commit()) Deno.removeSync(`${cache.folder}/${name}`);
  }
}

// Clears the way for a step, and notes what is there before it starts.
import { signatureOf, type Stat } from "../disk/stat.ts";
import { Mark } from "../graph/node.ts";
import type { Base, Snapshot } from "../store/states.ts";
import { isOutside } from "../util/paths.ts";
import type { Clearing } from "./clearing.ts";
import { storeFile } from "./collect.ts";
import { foldersFor, isAsWritten, type Outputs } from "./outputs.ts";
import { restore } from "./restore.ts";

/** The user's files among a step's outputs are copied to the blobs up to these sizes, in case it replaces them. */
const LARGEST_COPY = 64 * 1024 * 1024;
const MOST_COPIED = 1024 * 1024 * 1024;

/** A tool such as `ar` would build on a file that stands where an `output()` goes. */
async function moveUnknownAside({ cache, disk, specs }: Outputs, clearing: Clearing): Promise<void> {
  for (const { path } of specs.filter((spec) => spec instanceof Mark)) {
    const stat = disk.stat(path);
    if (stat?.kind !== "file") continue;
    clearing.moveAside(path, "unknown", await cache.digests.of(path, stat));
    disk.forget();
  }
}

/** Enters in the ledger the outputs that ninja has written, so that they are replaced as flow's own are. */
export async function adoptLogged({ cache, disk, specs, maker: { edge }, id: step }: Outputs): Promise<void> {
  for (const { path } of edge ? specs : []) {
    const [stat, written] = [disk.stat(path), cache.ledger.get(path)];
    if (!stat || isOutside(path) || (stat.kind !== "file" && stat.kind !== "link")) continue;
    if ((written && await isAsWritten(cache, written, stat)) || !edge!.isLogged(path)) continue;
    const entry = stat.kind === "file"
      ? await storeFile(cache, path, stat, false)
      : { path, kind: "link" as const, target: disk.linkTarget(path) };
    cache.ledger.set(path, { step, entry, isSure: true });
  }
}

/** Where one edge has written another's output, as CMake's ExternalProject has them do, that is no edit of the user's. */
export async function adoptRewritten({ cache, disk }: Outputs, paths: readonly string[]): Promise<void> {
  for (const path of paths) {
    const [stat, written] = [disk.stat(path), cache.ledger.get(path)];
    if (stat?.kind !== "file" || !written) continue;
    cache.ledger.set(path, { ...written, entry: await storeFile(cache, path, stat, false) });
  }
}

/** With `copies`, the user's files are hashed and copied, so that it can be told afterwards what the step did to them. */
export async function snapshotOf(outputs: Outputs, copies: boolean): Promise<Snapshot> {
  const { cache, disk } = outputs;
  const snapshot: Record<string, Snapshot[string]> = Object.create(null);
  let room = Math.min(MOST_COPIED, cache.maxBytes);
  const fits = ({ size }: Stat) => size <= Math.min(LARGEST_COPY, room) && (room -= size, true);
  for (const path of outputs.list()) {
    const stat = disk.stat(path);
    if (!stat) continue;
    const target = copies ? disk.follow(path) : undefined;
    const isUsers = target?.kind === "file" && !cache.ledger.get(path);
    const file = isUsers ? await storeFile(cache, path, target, fits(target)).catch(() => undefined) : undefined;
    snapshot[path] = file ? [signatureOf(stat), file.digest, file.size] : [signatureOf(stat)];
  }
  return snapshot;
}

/** Leaves all of `base` in place, or nothing of the step's own. Gives the base if it is there. */
export async function clearFor(outputs: Outputs, clearing: Clearing, isIncremental: boolean, base: Base | undefined) {
  const declared = isIncremental ? base?.filter(({ path }) => outputs.declares(path)) : undefined;
  if (declared && await restore(outputs, clearing, { outputs: declared }, true)) return declared;
  const own = outputs.own();
  const kept = new Set<string>();
  for (const [path, written] of outputs.maker.edge?.keepsOutputs ? own : []) {
    if (await isAsWritten(outputs.cache, written, outputs.disk.stat(path)!)) kept.add(path);
  }
  await clearing.remove(own, kept);
  if (!isIncremental && outputs.cache.isWritable) await moveUnknownAside(outputs, clearing);
}

export function makeFolders({ disk, specs }: Outputs): void {
  for (const folder of specs.flatMap(foldersFor)) {
    if (disk.follow(folder)?.kind === "folder") continue;
    Deno.mkdirSync(disk.absolute(folder), { recursive: true });
    disk.forget();
  }
}

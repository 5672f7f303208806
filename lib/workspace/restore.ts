// Puts stored files in the place of those that a step left.
import type { OutputEntry, Result } from "../store/result.ts";
import { isOutside, isWithin, parentOf } from "../util/paths.ts";
import type { Clearing } from "./clearing.ts";
import { foldersFor, isIntact, type Outputs } from "./outputs.ts";
import { removeIfEmpty } from "./saved.ts";

/** Older than any source, and still a time that zip files can hold. */
const LONG_AGO = new Date("1980-01-02");

async function intactAmong(outputs: Outputs, entries: readonly OutputEntry[]): Promise<Set<string>> {
  const present = new Set(outputs.list());
  const intact = new Set<string>();
  for (const entry of entries) {
    if (present.has(entry.path) && await isIntact(outputs.cache, entry)) intact.add(entry.path);
  }
  return intact;
}

/** Makes real folders for the outputs, whatever link or file stands in their place below the declared ones. */
class Folders {
  readonly #ready = new Set([".", "/"]);
  readonly #declared: string[];

  constructor(
    readonly outputs: Outputs,
    readonly makeRoom: (path: string) => boolean,
    entries: readonly OutputEntry[],
  ) {
    const { disk, specs } = outputs;
    const isStored = (folder: string) => entries.some(({ path }) => path === folder);
    const linked = specs.map(({ path }) => path).filter((path) => outputs.isLinkedFolder(path));
    this.#declared = [...specs.flatMap(foldersFor), ...linked].filter((folder) => !isStored(folder));
    for (const folder of this.#declared) {
      if (disk.follow(folder)?.kind !== "folder") Deno.mkdirSync(disk.absolute(folder), { recursive: true });
    }
  }

  make(folder: string): void {
    const { disk } = this.outputs;
    if (this.#ready.has(folder) || this.#declared.some((declared) => isWithin(declared, folder))) return;
    if (this.outputs.names(folder)) Deno.mkdirSync(disk.absolute(parentOf(folder)), { recursive: true });
    else this.make(parentOf(folder));
    if (disk.statNow(folder)?.kind !== "folder" && this.makeRoom(folder)) Deno.mkdirSync(disk.absolute(folder));
    this.#ready.add(folder);
  }
}

/**
 * False if a blob is lacking or a folder is in the way. With `asBase`, a tool is about to build on the files: those that
 * are put back get an old time, or one that goes by times would take them for newer than an edited source.
 */
export async function restore(
  outputs: Outputs,
  clearing: Clearing,
  { outputs: entries, discovered = [], links }: Pick<Result, "outputs"> & Partial<Result>,
  asBase = false,
): Promise<boolean> {
  const { cache, disk, id: step } = outputs;
  const own = outputs.own();
  let intact = await intactAmong(outputs, entries);
  if (asBase && !cache.blobs.hasAll(entries.filter(({ path }) => !intact.has(path)))) return false;
  const existing = discovered.flatMap(([kind, path]) => kind === "existing" ? [path] : []);
  await clearing.remove(own, new Set([...intact, ...existing]));
  // A repository goes as a whole.
  if (entries.some(({ path }) => path.endsWith("/.git"))) intact = await intactAmong(outputs, entries);

  const makeRoom = (path: string) => {
    const stat = disk.stat(path) && disk.statNow(path);
    if (stat?.kind === "folder") return removeIfEmpty(disk.absolute(path));
    if (stat) clearing.moveAside(path, "unknown");
    return true;
  };
  const writesOnlyThese = !links &&
    entries.every(({ kind, path }) =>
      kind === "file" && !isOutside(path) && disk.stat(parentOf(path))?.kind === "folder"
    );
  try {
    const folders = new Folders(outputs, makeRoom, entries);
    for (const entry of entries) {
      const { path } = entry;
      const [destination, isThere] = [disk.absolute(path), intact.has(path)];
      folders.make(entry.kind === "folder" ? path : parentOf(path));
      if (entry.kind !== "folder" && !isThere) {
        if (!makeRoom(path)) return false;
        if (entry.kind === "link") Deno.symlinkSync(entry.target, destination);
        else if (!await cache.blobs.copyTo(entry.digest, entry.size, destination)) return false;
        else if (asBase) Deno.utimeSync(destination, LONG_AGO, LONG_AGO);
      }
      if (entry.kind === "file" && !(isThere && disk.stat(path)?.mode === entry.mode)) {
        Deno.chmodSync(destination, entry.mode & 0o777);
      }
      const isKnown = isThere &&
        (entry.kind === "folder" || JSON.stringify(own.get(path)?.entry) === JSON.stringify(entry));
      if (!isKnown) cache.ledger.set(path, { step, entry, isSure: true });
    }
    // Last, since a folder's mode may forbid writing to it.
    for (const entry of asBase ? [] : entries.toReversed()) {
      if (entry.kind === "folder" && !entry.found) Deno.chmodSync(disk.absolute(entry.path), entry.mode & 0o3777);
    }
    clearing.settle(entries);
    return true;
  } finally {
    if (writesOnlyThese) disk.forgetPaths(entries.map(({ path }) => path));
    else disk.forget();
  }
}

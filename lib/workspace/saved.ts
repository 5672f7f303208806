// `.flowcache/saved/`, where all goes that flow takes out of the project without being sure that a step wrote it.
import { dirname } from "@std/path";
import { type Cache, CACHE_FOLDER } from "../store/cache.ts";

const FOLDER = `${CACHE_FOLDER}/saved`;
const DAYS_KEPT = 30;

/** Moves across file systems too. The original goes only once the copy is whole. */
function move(from: string, to: string): void {
  Deno.mkdirSync(dirname(to), { recursive: true });
  try {
    return Deno.renameSync(from, to);
  } catch {
    // It is on another file system.
  }
  const { isDirectory, isSymlink, isFile } = Deno.lstatSync(from);
  if (isDirectory) {
    Deno.mkdirSync(to);
    for (const { name } of [...Deno.readDirSync(from)]) move(`${from}/${name}`, `${to}/${name}`);
  } else if (isSymlink) Deno.symlinkSync(Deno.readLinkSync(from), to);
  else if (isFile) Deno.copyFileSync(from, to);
  Deno.removeSync(from);
}

export function removeIfEmpty(folder: string): boolean {
  try {
    Deno.removeSync(folder);
    return true;
  } catch {
    return false; // It holds other files.
  }
}

let batches = 0;

/** The copies that one step's turn makes, in a folder of their own. Paths are relative to the root. */
export class Saved {
  #folder: string | undefined;

  constructor(readonly cache: Cache) {}

  get #place(): string {
    const time = new Date().toISOString().replace(/:|\..*/g, "");
    return this.#folder ??= `${FOLDER}/${time}-${Deno.pid}-${++batches}`;
  }

  /** A place that is free, since one turn may save a path twice. */
  #placeFor(path: string): string {
    const { disk } = this.cache;
    const parts = path.replace(/^\//, "").replaceAll("../", "_up/").split("/");
    return parts.reduce((folder, name, at) => {
      const isTaken = (kind?: string) => kind !== undefined && (kind !== "folder" || at === parts.length - 1);
      while (isTaken(disk.statNow(`${folder}/${name}`)?.kind)) name += "~";
      return `${folder}/${name}`;
    }, this.#place);
  }

  /** Takes a file or folder out of the project, and gives its new path. */
  take(path: string): string {
    const copy = this.#placeFor(path);
    move(this.cache.disk.absolute(path), this.cache.disk.absolute(copy));
    return copy;
  }

  /** Saves what a file held before a step replaced it, if the blobs have that. */
  async takeBlob(path: string, digest: string, size: number): Promise<string | undefined> {
    const { blobs, disk } = this.cache;
    if (!blobs.has(digest, size)) return undefined;
    const copy = this.#placeFor(path);
    Deno.mkdirSync(dirname(disk.absolute(copy)), { recursive: true });
    return await blobs.copyTo(digest, size, disk.absolute(copy)) ? copy : undefined;
  }

  /** Undoes `take`: the copy goes back to `path`, or is dropped. */
  release(copy: string, path?: string): void {
    const { disk } = this.cache;
    if (path === undefined) Deno.removeSync(disk.absolute(copy));
    else move(disk.absolute(copy), disk.absolute(path));
    for (let folder = dirname(copy); folder !== FOLDER && removeIfEmpty(disk.absolute(folder));) {
      folder = dirname(folder);
    }
  }
}

/** Removes the copies that are past their time, and gives a sentence for each folder. */
export function expireSaved({ disk }: Cache): string[] {
  return disk.list(FOLDER).flatMap(({ name }) => {
    const [, day, hour, minute] = /^(\d{4}-\d\d-\d\d)T(\d\d)(\d\d)\d\d-/.exec(name) ?? [];
    const age = Date.now() - Date.parse(`${day}T${hour}:${minute}:59Z`);
    if (!(age > DAYS_KEPT * 86_400_000)) return [];
    Deno.removeSync(disk.absolute(`${FOLDER}/${name}`), { recursive: true });
    return [`${FOLDER}/${name} is over ${DAYS_KEPT} days old, and is removed`];
  });
}

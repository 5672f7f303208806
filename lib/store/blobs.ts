// The stored contents of files.
import { SMALL_FILE_BYTES } from "./digests.ts";
import type { Disk } from "../disk/disk.ts";
import { readFile } from "../disk/read.ts";
import type { Records } from "./records.ts";
import type { OutputEntry } from "./result.ts";
import { sha256, sha256OfFile } from "./sha256.ts";

const MOST_BYTES_AT_HAND = 32 * 1024 * 1024;

export async function writeAllTo(file: Deno.FsFile, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
}

export function removeIfThere(path: string, options?: Deno.RemoveOptions): void {
  try {
    Deno.removeSync(path, options);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

/** The contents of outputs, each in a file named by its SHA-256. Nothing is taken from here unverified. */
export class Blobs {
  readonly #folders = new Set<string>();
  readonly #atHand = new Map<string, Uint8Array<ArrayBuffer>>();
  #bytesAtHand = 0;

  constructor(readonly folder: string, readonly disk: Disk, readonly records: Records) {}

  pathOf(digest: string): string {
    return `${this.folder}/${digest.slice(0, 2)}/${digest}`;
  }

  /** A blob that was cut short does not count. */
  has(digest: string, size: number): boolean {
    return this.disk.statNow(this.pathOf(digest))?.size === size;
  }

  hasAll(entries: readonly OutputEntry[]): boolean {
    return entries.every((entry) => entry.kind !== "file" || this.has(entry.digest, entry.size));
  }

  /** The path of a new blob, with its folder made. */
  #prepare(digest: string, size: number): string {
    const folder = `${this.folder}/${digest.slice(0, 2)}`;
    if (!this.#folders.has(folder)) Deno.mkdirSync(folder, { recursive: true });
    this.#folders.add(folder);
    this.records.addBytes(size);
    return this.pathOf(digest);
  }

  /** Written in place: a reader would notice a torn blob, and a rename for each small file is dear. */
  addBytes(digest: string, bytes: Uint8Array): void {
    if (this.has(digest, bytes.length)) return;
    const path = this.#prepare(digest, bytes.length);
    try {
      Deno.writeFileSync(path, bytes);
    } catch (error) {
      removeIfThere(path);
      throw error;
    }
  }

  /** Adds a verified blob that is about to be restored, which then need not be read and hashed again. */
  addForRestore(digest: string, bytes: Uint8Array<ArrayBuffer>): void {
    this.addBytes(digest, bytes);
    if (this.#bytesAtHand + bytes.length > MOST_BYTES_AT_HAND || this.#atHand.has(digest)) return;
    this.#atHand.set(digest, bytes);
    this.#bytesAtHand += bytes.length;
  }

  /** Adds the blob that `fill` writes to the path that it is given. */
  async add(digest: string, size: number, fill: (path: string) => Promise<void>): Promise<void> {
    if (this.has(digest, size)) return;
    const path = this.#prepare(digest, size);
    const partial = `${path}.${crypto.randomUUID()}.partial`;
    try {
      await fill(partial);
      Deno.renameSync(partial, path);
    } catch (error) {
      removeIfThere(partial);
      throw error;
    }
  }

  /** Copies a blob to a path where nothing is. False if it is damaged; it is then dropped. */
  async copyTo(digest: string, size: number, destination: string): Promise<boolean> {
    const source = this.pathOf(digest);
    if (size <= SMALL_FILE_BYTES) {
      const atHand = this.#atHand.get(digest);
      if (this.#atHand.delete(digest)) this.#bytesAtHand -= size;
      const bytes = atHand ?? readFile(source, size);
      if (atHand || await sha256(bytes) === digest) {
        Deno.writeFileSync(destination, bytes, { createNew: true });
        return true;
      }
    } else {
      using file = await Deno.open(destination, { write: true, createNew: true });
      if (await sha256OfFile(source, (chunk) => writeAllTo(file, chunk)) === digest) return true;
      Deno.removeSync(destination);
    }
    removeIfThere(source);
    return false;
  }
}

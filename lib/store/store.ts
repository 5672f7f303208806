import { dirname } from "@std/path";
import { messageOf } from "../util/errors.ts";
import { Blobs } from "./blobs.ts";
import { FORMAT } from "./database.ts";
import { Digests } from "./digests.ts";
import type { Disk } from "../disk/disk.ts";
import { acquireLock, type Lock, type LockRequest } from "./lock.ts";
import { Records } from "./records.ts";
import { Stamps } from "./stamps.ts";

export const CACHE_FOLDER = ".flowcache";
const DEFAULT_MAX_BYTES = 5e9;

export interface CacheOptions {
  /** Without it, the cache is only read, and is not made if it is not there. */
  readonly lock?: LockRequest;
  readonly maxBytes?: number;
  warn(message: string): void;
}

function readFormat(folder: string): number | undefined {
  try {
    const text = Deno.readTextFileSync(`${folder}/format`);
    return /^\d+\s*$/.test(text) ? Number(text) : undefined;
  } catch {
    return undefined;
  }
}

/** An open `.flowcache`. */
export class Cache {
  readonly folder: string;
  readonly records: Records;
  readonly digests: Digests;
  readonly blobs: Blobs;
  readonly stamps: Stamps;
  /** Whether what is written to it is kept. */
  readonly isWritable: boolean;
  readonly isNested: boolean;
  readonly maxBytes: number;
  /** Says each thing once. */
  readonly warn: (message: string) => void;
  #lock: Lock | undefined;
  isOpen = true;
  #savedFolder: string | undefined;
  #savedFiles = 0;

  private constructor(readonly disk: Disk, options: CacheOptions, isUsable: boolean, lock?: Lock) {
    const said = new Set<string>();
    this.warn = (message) => said.size < said.add(message).size ? options.warn(message) : undefined;
    this.folder = disk.absolute(CACHE_FOLDER);
    this.records = new Records(isUsable ? `${this.folder}/records.db` : undefined, !lock, this.warn);
    this.digests = new Digests(disk, this.records);
    this.blobs = new Blobs(`${this.folder}/blobs`, disk, this.records);
    this.stamps = new Stamps(this.records);
    this.isWritable = isUsable && lock !== undefined;
    this.isNested = lock?.isNested ?? false;
    this.maxBytes = options.maxBytes ?? DEFAULT_MAX_BYTES;
    this.#lock = lock;
  }

  /** A cache that knows and keeps nothing. */
  static none(disk: Disk): Cache {
    return new Cache(disk, { warn() {} }, false);
  }

  static async open(disk: Disk, options: CacheOptions): Promise<Cache> {
    const folder = disk.absolute(CACHE_FOLDER);
    const format = readFormat(folder);
    if (format !== undefined && format > FORMAT) {
      options.warn(
        `${CACHE_FOLDER} is from a newer flow (format ${format}; this one reads ${FORMAT}). It is left as it is, ` +
          "and every step runs. Upgrade flow, or delete the folder.",
      );
      return Cache.none(disk);
    }
    if (!options.lock) return new Cache(disk, options, disk.statNow(`${folder}/records.db`) !== undefined);
    let lock;
    try {
      lock = await acquireLock(folder, options.lock);
      if (format === undefined || !disk.statNow(`${folder}/.gitignore`)?.size) {
        Deno.writeTextFileSync(`${folder}/.gitignore`, "*\n");
        Deno.writeTextFileSync(`${folder}/format`, `${FORMAT}\n`);
      }
    } catch (error) {
      if (options.lock.signal?.aborted) throw error;
      options.warn(`${CACHE_FOLDER} cannot be written (${messageOf(error)})`);
      if (!lock) return Cache.none(disk);
    }
    const cache = new Cache(disk, options, true, lock);
    cache.#mindUnrecordedRuns();
    return cache;
  }

  /**
   * Outputs show what a run has done, but a deployment or a write does not. So a run that cannot reach the records
   * leaves an empty file, for which even a full disk has room, and the next run then forgets all such steps.
   */
  #mindUnrecordedRuns(): void {
    const marker = `${this.folder}/unrecorded`;
    try {
      if (!this.records.isOnDisk) Deno.writeFileSync(marker, new Uint8Array());
      else if (this.disk.statNow(marker) && this.records.forgetEffects()) Deno.removeSync(marker);
    } catch {
      // The folder cannot be written, which has been said.
    }
  }

  /** Moves a file that is about to be replaced into the cache, and returns where it now is. */
  async setAside(path: string): Promise<string> {
    this.#savedFolder ??= `saved/${new Date().toISOString().replace(/:|\..*/g, "")}-${Deno.pid}`;
    const saved = `${CACHE_FOLDER}/${this.#savedFolder}/${path.replace(/^\//, "").replaceAll("../", "_up/")}`;
    this.#savedFiles++;
    this.records.addBytes(await this.#move(path, saved));
    return saved;
  }

  /** Undoes `setAside`: the copy goes back to `path`, or is dropped. */
  async release(saved: string, path?: string): Promise<void> {
    this.records.addBytes(-(this.disk.statNow(saved)?.size ?? 0));
    if (path === undefined) Deno.removeSync(this.disk.absolute(saved));
    else await this.#move(saved, path);
    if (--this.#savedFiles === 0) Deno.removeSync(`${this.folder}/${this.#savedFolder}`, { recursive: true });
  }

  /** Gives the file's size. */
  async #move(path: string, destination: string): Promise<number> {
    const [from, to] = [this.disk.absolute(path), this.disk.absolute(destination)];
    Deno.mkdirSync(dirname(to), { recursive: true });
    const stat = this.disk.statNow(path);
    try {
      Deno.renameSync(from, to);
    } catch {
      // It is on another file system.
      if (stat?.kind === "link") Deno.symlinkSync(Deno.readLinkSync(from), to);
      else await Deno.copyFile(from, to);
      Deno.removeSync(from);
    }
    return stat?.size ?? 0;
  }

  /** Called after a run that has added to the cache. */
  async keepUnderLimit(): Promise<void> {
    if (!this.isWritable || this.isNested || !this.records.commit()) return;
    const logs = this.disk.list(`${CACHE_FOLDER}/logs`).map(({ name }) =>
      this.disk.statNow(`${CACHE_FOLDER}/logs/${name}`)
    );
    const estimate = logs.reduce((sum, stat) => sum + (stat?.size ?? 0), this.records.bytes ?? Infinity);
    if (estimate <= this.maxBytes) return;
    try {
      (await import("./upkeep.ts")).shrinkToFit(this);
    } catch (error) {
      this.warn(`${CACHE_FOLDER} could not be cleaned up (${messageOf(error)})`);
    }
  }

  /** Commits, and lets the next run have its turn. */
  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    try {
      this.records.close();
    } finally {
      this.#lock?.release();
    }
  }
}

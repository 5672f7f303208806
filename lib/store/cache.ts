// The folder `.flowcache`, opened: its format, its lock and its parts.
import type { Disk } from "../disk/disk.ts";
import { messageOf } from "../util/errors.ts";
import { Blobs, removeIfThere } from "./blobs.ts";
import { FORMAT } from "./database.ts";
import { Digests } from "./digests.ts";
import { Ledger } from "./ledger.ts";
import { acquireLock, type Lock, type LockRequest, reserveLock } from "./lock.ts";
import { CACHE_FOLDER, LISTS_FOLDER } from "./names.ts";
import { type Byproduct, Notes, type StepNotes } from "./notes.ts";
import { Origins } from "./origins.ts";
import { Records } from "./records.ts";
import { Results } from "./results.ts";
import { Stamps } from "./stamps.ts";
import { States } from "./states.ts";

export { CACHE_FOLDER };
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
  readonly ledger: Ledger;
  readonly notes: Notes<StepNotes>;
  readonly byproducts: Notes<Byproduct>;
  readonly states: States;
  readonly origins: Origins;
  readonly results: Results;
  /** Whether what is written to it is kept. */
  readonly isWritable: boolean;
  readonly isNested: boolean;
  readonly maxBytes: number;
  /** Says each thing once. */
  readonly warn: (message: string) => void;
  #lock: Lock | undefined;
  isOpen = true;

  private constructor(readonly disk: Disk, options: CacheOptions, isUsable: boolean, lock?: Lock) {
    const said = new Set<string>();
    this.warn = (message) => said.size < said.add(message).size ? options.warn(message) : undefined;
    this.folder = disk.absolute(CACHE_FOLDER);
    this.records = new Records(isUsable ? `${this.folder}/records.db` : undefined, !lock, this.warn);
    this.records.beforeFirstChange = () => this.#removeLists();
    this.digests = new Digests(disk, this.records);
    this.blobs = new Blobs(`${this.folder}/blobs`, disk, this.records);
    this.stamps = new Stamps(this.records);
    this.ledger = new Ledger(this.records);
    this.notes = new Notes(this.records, "notes");
    this.byproducts = new Notes(this.records, "byproducts");
    this.states = new States(this.records);
    this.origins = new Origins(this.records);
    this.results = new Results(this.records);
    this.isWritable = isUsable && lock !== undefined;
    this.isNested = lock?.isNested ?? false;
    this.maxBytes = options.maxBytes ?? DEFAULT_MAX_BYTES;
    this.#lock = lock;
  }

  /** A cache that knows and keeps nothing. */
  static none(disk: Disk): Cache {
    return new Cache(disk, { warn() {} }, false);
  }

  /** Waits for the turn that a later `open` takes over. */
  static async reserve(root: string, request: LockRequest): Promise<Disposable | undefined> {
    const folder = `${root}/${CACHE_FOLDER}`;
    return (readFormat(folder) ?? FORMAT) > FORMAT ? undefined : await reserveLock(folder, request);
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
      if (format !== FORMAT || !disk.statNow(`${folder}/.gitignore`)?.size) {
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
      if (!this.records.isOnDisk) this.#removeLists();
      if (!this.records.isOnDisk) Deno.writeFileSync(marker, new Uint8Array());
      else if (this.disk.statNow(marker) && this.#forgetEffects()) Deno.removeSync(marker);
    } catch {
      // The folder cannot be written, which has been said.
    }
  }

  #removeLists(): void {
    const folder = `${this.folder}/${LISTS_FOLDER}`;
    if (this.isWritable && this.disk.statNow(folder)) removeIfThere(folder, { recursive: true });
  }

  #forgetEffects(): boolean {
    for (const id of this.states.idsStartingWith("//")) this.forgetStep(id);
    this.records.write("DELETE FROM stamps");
    return this.records.commit();
  }

  /** Forgets all about a step but the files that it wrote. */
  forgetStep(id: string): void {
    this.states.reset(id);
    this.states.summaries.delete(id);
    this.origins.delete(id);
    this.notes.set(id, undefined);
  }

  /** Whether the running estimate of the size is over the limit, or lost. */
  get mayBeTooLarge(): boolean {
    const logs = this.disk.list(`${CACHE_FOLDER}/logs`).map(({ name }) =>
      this.disk.statNow(`${CACHE_FOLDER}/logs/${name}`)
    );
    return logs.reduce((sum, stat) => sum + (stat?.size ?? 0), this.records.bytes ?? Infinity) > this.maxBytes;
  }

  /** Commits, calls `last`, and lets the next run have its turn. */
  close(last?: () => void): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    try {
      if (this.records.close()) last?.();
    } finally {
      this.#lock?.release();
    }
  }
}

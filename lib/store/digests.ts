// The contents of files as digests.
import type { Disk } from "../disk/disk.ts";
import { essenceOf } from "../disk/essence.ts";
import { readFile } from "../disk/read.ts";
import { isSettled, sameStat, signatureOf, type Stat, tickOf } from "../disk/stat.ts";
import { sleep } from "../util/timers.ts";
import type { Records } from "./records.ts";
import { sha256, sha256OfFile } from "./sha256.ts";

/** Up to this size a file is read in one piece. */
export const SMALL_FILE_BYTES = 1024 * 1024;

/** Up to this size, hashing a file costs less than looking its digest up and storing it. */
const TINY_FILE_BYTES = 2048;

/** The content of a path that does not exist. */
export const MISSING = "missing";

/** A path as it was at one moment. */
export interface Sighting {
  readonly path: string;
  readonly stat: Stat | undefined;
  /** What a link leads to; otherwise the same as `stat`. */
  readonly target: Stat | undefined;
}

export function sight(disk: Disk, path: string): Sighting {
  return { path, stat: disk.stat(path), target: disk.follow(path) };
}

/** The SHA-256 of files, remembered by their stat data. */
export class Digests {
  readonly #known = new Map<string, { stat: Stat; digest: string | Promise<string> }>();

  constructor(readonly disk: Disk, readonly records: Records) {}

  #recorded(path: string, stat: Stat): string | undefined {
    const sql = "SELECT digest FROM digests WHERE path = ? AND signature = ?";
    return this.records.query(sql, path, signatureOf(stat))[0]?.digest as string | undefined;
  }

  /** The digest of the regular file that `path` leads to, whose stat data is `stat`. */
  async of(path: string, stat: Stat): Promise<string> {
    const known = this.#known.get(path);
    if (known && sameStat(known.stat, stat)) return known.digest;
    const isStored = stat.size > TINY_FILE_BYTES;
    const recorded = isStored && isSettled(stat, Date.now()) && this.#recorded(path, stat);
    if (recorded) {
      this.#known.set(path, { stat, digest: recorded });
      return recorded;
    }
    // A short wait is cheaper than hashing a large file twice.
    if (stat.size > SMALL_FILE_BYTES && tickOf(stat) < 100 && !isSettled(stat, Date.now())) {
      await sleep(tickOf(stat) + 1);
    }
    if (!isSettled(stat, Date.now())) return this.#hash(path, stat);

    const digest = this.#hash(path, stat);
    this.#known.set(path, { stat, digest });
    try {
      const text = await digest;
      if (isStored) {
        this.records.write("INSERT OR REPLACE INTO digests VALUES (?, ?, ?)", path, signatureOf(stat), text);
      }
    } catch (error) {
      this.#known.delete(path);
      throw error;
    }
    return digest;
  }

  /** If the file changes meanwhile, it gets new stat data, so a digest stored under the old is never used again. */
  async #hash(path: string, { size }: Stat): Promise<string> {
    const file = this.disk.absolute(path);
    return await (size <= SMALL_FILE_BYTES ? sha256(readFile(file, size)) : sha256OfFile(file));
  }

  /** All about a path that a step could depend on: its bytes, its executable bit, and where it points. */
  async contentOf({ path, stat, target }: Sighting, throughLinks = false): Promise<string> {
    try {
      const link = stat?.kind === "link" && !throughLinks ? ` link ${this.disk.linkTarget(path)}` : "";
      if (target?.kind !== "file") return (target?.kind ?? MISSING) + link;
      const essence = stat?.kind === "file" && essenceOf(this.disk.root, path, stat.size);
      const digest = essence ? sha256(essence(Deno.readFileSync(this.disk.absolute(path)))) : this.of(path, target);
      return await digest + (target.mode & 0o100 ? " executable" : "") + link;
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return MISSING;
      // A program may be runnable and yet not readable.
      if (throughLinks && error instanceof Deno.errors.PermissionDenied) return `unreadable ${target?.size}`;
      throw error;
    }
  }
}

// SQLite files. Many steps write one, each its own tables, so its content is no input of a step that says `writes`.
import type { Disk } from "../../disk/disk.ts";
import type { Touched } from "./touched.ts";

const HEADER = "SQLite format 3\0";

/**
 * Whether a path is one of the two files that any connection keeps beside a database in WAL mode, and holds no data:
 * the index of the log, or a log that is empty. They come and go with every reader.
 */
export function isIdleCompanion(disk: Disk, path: string): boolean {
  if (!path.endsWith("-shm") && !path.endsWith("-wal")) return false;
  return disk.follow(path.slice(0, -4))?.kind === "file" && (path.endsWith("-shm") || !disk.stat(path)?.size);
}

/** The database that a path is, or is the log or journal of, if the step has opened that for writing. */
export function databaseAt(disk: Disk, path: string, touched: Touched): string | undefined {
  const main = path.replace(/-(?:wal|shm|journal)$/, "");
  if (!touched.get(main)?.write || disk.follow(main)?.kind !== "file") return undefined;
  try {
    using file = Deno.openSync(disk.absolute(main));
    const start = new Uint8Array(HEADER.length);
    file.readSync(start);
    return String.fromCharCode(...start) === HEADER ? main : undefined;
  } catch {
    return undefined;
  }
}

/** Stays the same whatever is written to the file, until it is deleted or replaced. */
export function identityOf(disk: Disk, path: string): string {
  try {
    const { ino, birthtime } = Deno.statSync(disk.absolute(path));
    return `${ino} ${Number(birthtime)}`;
  } catch {
    return "";
  }
}

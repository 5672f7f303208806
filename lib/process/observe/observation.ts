// What watching a command's system calls tells about it. Knows nothing of projects, steps or the cache.

export type Kind = "absent" | "file" | "folder" | "link" | "other";

/** Tells one version of a file from the next. */
export function stampOf({ mtime, size, inode }: { mtime: number; size: number; inode: number }): string {
  return `${Math.floor(mtime)} ${size} ${inode}`;
}

/** A path, and what is there at one moment. */
export interface Spot {
  readonly path: string;
  readonly kind: Kind;
  readonly stamp?: string;
}

/** One absolute path, as the command's processes touched it. */
export interface Access {
  /** What was there at the first touch. */
  readonly before: Kind | undefined;
  /** For a file: its `stampOf` then. */
  readonly stamp?: string;
  /** Its content was read, or it was run, before the command wrote it. */
  readonly isRead: boolean;
  /** It was asked about by `stat`, `access` and the like, or by an open that failed, before the command wrote it. */
  readonly isLookedUp: boolean;
  readonly isListed: boolean;
  /**
   * "replace": created, truncated or renamed onto, without being read first. "edit": appended to, opened for writing
   * with its content kept, or replaced after it was read. "remove": the last that happened to it was a removal.
   */
  readonly write: undefined | "replace" | "edit" | "remove";
}

export interface Observation {
  /** By path. The folders that lead to a path are free of links; a link that was followed has an entry of its own. */
  readonly accesses: ReadonlyMap<string, Access>;
  /** The programs and scripts started: by the paths that they were given as, and by those of the files that ran. */
  readonly programs: readonly string[];
  /** Where it has moved files or folders that it had not made. */
  readonly brought?: ReadonlySet<string>;
  /** It connected to a local socket, so another process may have read or written for it. */
  readonly usedServer: boolean;
}

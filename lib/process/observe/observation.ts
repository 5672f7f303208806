// What watching a command's system calls tells about it. Knows nothing of projects, steps or the cache.

export type Kind = "absent" | "file" | "folder" | "link" | "other";

/** One absolute path, as the command's processes touched it. */
export interface Access {
  /** What was there at the first touch. */
  readonly before: Kind | undefined;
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
  /** The programs started, and the scripts that they were started for. */
  readonly programs: readonly string[];
  /** It connected to a local socket, so another process may have read or written for it. */
  readonly usedServer: boolean;
}

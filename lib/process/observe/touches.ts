// Sums up what is done to each path, in the order in which it happens.
import type { Access, Kind } from "./observation.ts";

export type Use = "isRead" | "isLookedUp" | "isListed";
export type Write = NonNullable<Access["write"]>;

/** Paths that are no files. */
export const UNREAL = /^(?:$|\/(?:proc|sys|dev(?!\/shm\/))(?:\/|$))/;

export class Touches {
  readonly accesses = new Map<string, Access>();

  #accessTo(path: string, before: Kind): Access {
    return this.accesses.get(path) ?? { before, isRead: false, isLookedUp: false, isListed: false, write: undefined };
  }

  /** `found` is what is at the path now. Returns the new sum, if this changes it. */
  use(path: string, found: Kind, use: Use): Access | undefined {
    const access = this.#accessTo(path, found);
    // What is read after an edit is still partly what was there before.
    const isOwn = access.write !== undefined && access.write !== "edit" && use !== "isListed";
    if (!isOwn && !access[use]) return this.accesses.set(path, { ...access, [use]: true }).get(path);
  }

  /** `found` is what was at the path just before. Returns the new sum, if this changes it. */
  write(path: string, found: Kind, how: Write): Access | undefined {
    const access = this.#accessTo(path, found);
    const keepsOld = how === "edit" && found !== "absent" && access.write !== "replace";
    const write = how === "remove" ? how : keepsOld || access.isRead ? "edit" : "replace";
    if (access.write !== write) return this.accesses.set(path, { ...access, write }).get(path);
  }
}

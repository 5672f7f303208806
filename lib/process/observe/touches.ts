// Sums up what is done to each path, in the order in which it happens.
import type { Access, Spot } from "./observation.ts";

export type Use = "isRead" | "isLookedUp" | "isListed";
export type Write = NonNullable<Access["write"]>;

/** Paths that are no files. */
export const UNREAL = /^(?:$|\/(?:proc|sys|dev(?!\/shm\/))(?:\/|$))/;

export class Touches {
  readonly accesses = new Map<string, Access>();

  readonly brought = new Set<string>();

  /** To be called before a rename is noted otherwise. Returns whether it moves something that the code did not make. */
  move(from: string, to: string): boolean {
    const { before, write } = this.accesses.get(from) ?? {};
    const isBrought = this.brought.has(from) || (before !== "absent" && write !== "replace");
    if (isBrought) this.brought.add(to);
    return isBrought;
  }

  #accessTo({ path, kind, stamp }: Spot): Access {
    const known = this.accesses.get(path);
    // Code that waits for a file to come or go, or has a server make it, goes by what it finds in the end.
    const hasTurned = (known?.before === "absent") !== (kind === "absent") && !known?.write && !known?.isRead;
    if (known && !hasTurned) return known;
    return { before: kind, stamp, isRead: false, isLookedUp: false, isListed: false, write: undefined };
  }

  /** Returns the new sum, if this changes it. */
  use(spot: Spot, use: Use): Access | undefined {
    const access = this.#accessTo(spot);
    // What is read after an edit is still partly what was there before.
    const isOwn = access.write !== undefined && access.write !== "edit" && use !== "isListed";
    if (!isOwn && !access[use]) return this.accesses.set(spot.path, { ...access, [use]: true }).get(spot.path);
  }

  /** `spot` is what was there just before. Returns the new sum, if this changes it. */
  write(spot: Spot, how: Write): Access | undefined {
    const access = this.#accessTo(spot);
    const keepsOld = how === "edit" && spot.kind !== "absent" && access.write !== "replace";
    const write = how === "remove" ? how : keepsOld || access.isRead ? "edit" : "replace";
    if (access.write !== write) return this.accesses.set(spot.path, { ...access, write }).get(spot.path);
  }
}

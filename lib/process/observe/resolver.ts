// Follows a path as the kernel does, one name at a time, to learn where it leads and which links it passes.
import { MOST_LINKS } from "../../util/limits.ts";
import { lastStamp, modeOf, readLink } from "./libc.ts";
import type { Kind, Spot } from "./observation.ts";

/** Its path is absolute, with no link among its folders. That of the root is "". */
export interface Place extends Spot {
  readonly links: readonly string[];
}

const KINDS: Record<number, Kind> = { 0: "absent", 4: "folder", 8: "file", 10: "link" };
const ROOT: Place = { path: "", kind: "folder", links: [] };

export function kindOf(path: string): Kind {
  return KINDS[modeOf(path) >> 12] ?? "other";
}

export class Resolver {
  /** Folders that exist, as they were spelled. */
  readonly #folders = new Map<string, Place>();

  /** To be called when a folder or a link has been moved or removed. */
  forget(): void {
    this.#folders.clear();
  }

  /** `path` is absolute. `follows` tells whether a link at its very end is followed. */
  resolve(path: string, follows: boolean, depth = 0): Place {
    if (path === "") return ROOT;
    const cut = path.lastIndexOf("/");
    const folder = this.#folderAt(path.slice(0, cut), depth);
    const name = path.slice(cut + 1);
    if (name === "" || name === ".") return folder;
    if (name === "..") {
      // The way back out of a folder that is missing depends on that folder.
      if (folder.kind !== "folder") return { ...folder, kind: folder.kind === "absent" ? "absent" : "other" };
      return { ...folder, path: folder.path.slice(0, Math.max(0, folder.path.lastIndexOf("/"))) };
    }
    const here = `${folder.path}/${name}`;
    const kind = folder.kind === "folder" ? kindOf(here) : "absent";
    if (kind === "file") return { path: here, kind, stamp: lastStamp(), links: folder.links };
    const target = kind === "link" && follows && depth < MOST_LINKS ? readLink(here) : undefined;
    if (target === undefined) return { path: here, kind, links: folder.links };
    const end = this.resolve(target[0] === "/" ? target : `${folder.path}/${target}`, true, depth + 1);
    return { ...end, links: [...new Set([...folder.links, here, ...end.links])] };
  }

  #folderAt(path: string, depth: number): Place {
    let place = this.#folders.get(path);
    if (place) return place;
    place = this.resolve(path, true, depth);
    if (place.kind === "folder" && !path.startsWith("/proc/")) this.#folders.set(path, place);
    return place;
  }
}

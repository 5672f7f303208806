// Files that editors and tools leave lying about, and that no step's result rests on. docs/reads.md has the same list.
import { ancestorsOf } from "../util/paths.ts";
import type { Disk } from "./disk.ts";

/** macOS, Vim, Emacs, backups, LibreOffice and Microsoft Office. */
const DROPPINGS = /^(?:\.DS_Store|\..+\.sw[a-p]|\.#.+|#.+#|.+~|\.~lock\..+#|~\$.+)$/;
const PACKAGE_CACHE =
  /(?:^|\/)node_modules\/\.(?:cache|vite|vite-temp|vitest|modules\.yaml|pnpm-workspace-state[^/]*)$/;

/** Python's environments carry the tag too, but hold what is installed. */
export function isTagged(disk: Disk, folder: string): boolean {
  try {
    return disk.stat(`${folder}/CACHEDIR.TAG`) !== undefined && !disk.stat(`${folder}/pyvenv.cfg`);
  } catch {
    return false; // It may not be entered.
  }
}

/** Whether this very entry is litter, with all that is in it. */
export function isLitterEntry(disk: Disk, path: string, isFolder: boolean): boolean {
  const name = path.slice(path.lastIndexOf("/") + 1);
  if (name === "__pycache__" || (name[0] === "." && PACKAGE_CACHE.test(path))) return true;
  return isFolder ? isTagged(disk, path) : DROPPINGS.test(name);
}

/** Whether a path is litter, or lies in some. */
export function isLitter(disk: Disk, path: string): boolean {
  return isLitterEntry(disk, path, disk.stat(path)?.kind === "folder") ||
    ancestorsOf(path).some((folder) => isLitterEntry(disk, folder, true));
}

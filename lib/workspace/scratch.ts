// Files that serve one command of a build.ninja and are no outputs: its response file and its depfile.
import type { Disk } from "../disk/disk.ts";
import { parentOf } from "../util/paths.ts";

/** Without `text`, the command is to write the file. */
export function prepareScratch(disk: Disk, path: string, text?: string): void {
  Deno.mkdirSync(disk.absolute(parentOf(path)), { recursive: true });
  if (text !== undefined) Deno.writeTextFileSync(disk.absolute(path), text);
}

export function removeScratch(disk: Disk, path: string): void {
  if (disk.statNow(path)?.kind === "file") Deno.removeSync(disk.absolute(path));
  disk.forgetPaths([path]);
}

// Tools that keep an account of their work beside their outputs, and write only what has changed by that account.
//
// flow clears a step's outputs before it runs, and such a tool then leaves them incomplete. Its account is not flow's to
// touch, since a file that looks the same may be a database, or the state of a deployment.
import type { Disk } from "../../disk/disk.ts";
import { LOCK_FILES } from "./packages.ts";

/** An account that is known to be no more than a cache, and so may be set aside while the step runs. */
export function isDisposable(path: string): boolean {
  return path.endsWith(".tsbuildinfo");
}

/** Bundlers put a hash in a file's name. Under another hash, it is still the same output. */
function withoutHash(path: string): string {
  return path.replace(/[.-][\w-]{8,}(?=(?:\.\w+)+$)/, "");
}

/** One of the outputs that a tool's account may know of, and that is not among those there now. */
export function findLeftOut(accounted: readonly string[], present: readonly string[]): string | undefined {
  const there = new Set(present.map(withoutHash));
  return accounted.find((path) => !there.has(withoutHash(path)));
}

/** Of files that a step has read and rewritten, those that are not known to be sources, as a formatter's are. */
export function withoutSources(disk: Disk, paths: readonly string[]): string[] {
  let tracked: string[] = [];
  try {
    const { stdout } = new Deno.Command("git", { args: ["ls-files", "-z"], cwd: disk.root, stderr: "null" })
      .outputSync();
    tracked = new TextDecoder().decode(stdout).split("\0");
  } catch {
    // There is no git.
  }
  const isLock = (path: string) => path.endsWith(".lock") || LOCK_FILES.some((name) => path.endsWith(name));
  return [...new Set(paths).difference(new Set(tracked))].filter((path) => !isLock(path));
}

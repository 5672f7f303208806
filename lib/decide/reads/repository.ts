// The git repository that holds the root. A buildfile may be in one package of it, whose steps read the others.
import { dirname, relative, resolve } from "@std/path";
import { remember } from "../../util/collections.ts";
import { isWithin } from "../../util/paths.ts";

/** What is checked out and staged, and the refs. The rest follows from these, or is one clone's own. */
const TELLING = /(?:^|\/)\.git\/(?:(?:worktrees|modules)\/.+\/)?(?:HEAD|index|packed-refs|refs(?:\/.*)?)$/;

/** Absolute paths. */
interface Repository {
  readonly top: string;
  /** Where git keeps it. For a worktree or a submodule, that is in another repository. */
  readonly store: string;
}

function findRepository(folder: string): Repository | null {
  // One that keeps a user's settings is no project: every tool has its caches and logs there.
  if (folder === "/" || isWithin(Deno.env.get("HOME") || "/", folder)) return null;
  const git = `${folder}/.git`;
  try {
    if (Deno.statSync(git).isDirectory) return { top: folder, store: git };
    const pointed = resolve(folder, Deno.readTextFileSync(git).replace(/^gitdir: /, "").trim());
    return { top: folder, store: Deno.realPathSync(pointed).replace(/\/worktrees\/[^/]+$/, "") };
  } catch {
    return findRepository(dirname(folder));
  }
}

const repositories = new Map<string, Repository | null>();

/** For a path that belongs to the repository: the way there from the root, which is the same in every checkout. */
export function inRepository(root: string, path: string): string | undefined {
  const repository = remember(repositories, root, () => findRepository(root));
  const full = path[0] === "/" ? path : resolve(root, path);
  const belongs = repository && (isWithin(full, repository.top) || isWithin(full, repository.store));
  return belongs ? relative(root, full) || "." : undefined;
}

export function isInGit(path: string): boolean {
  return /(?:^|\/)\.git(?:\/|$)/.test(path);
}

/** Whether a path in `.git` can be an input. A `.git` that is a file tells which worktree this is. */
export function tellsInGit(path: string, kind: string | undefined, isListed: boolean): boolean {
  return TELLING.test(path) ? kind !== "folder" || isListed : kind === "file" && /(?:^|\/)\.git$/.test(path);
}

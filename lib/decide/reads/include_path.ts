// A depfile names the headers that a compiler has found, but not where it has looked in vain. This works that out from
// the command, so that a new header counts if it may hide another.
import type { Disk } from "../../disk/disk.ts";
import { canonical, childOf, isOutside, isSystemPath, isWithin, parentOf } from "../../util/paths.ts";

const FOLDER_OPTION = /^(?:-I|-isystem|-iquote|-idirafter|--include-directory=?)(.*)$/s;
export const FOLDER_VARIABLES = ["CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "OBJC_INCLUDE_PATH"];
/** Of a compiler's own folders, the one that people install into. */
const LOCAL_FOLDER = "/usr/local/include";
/** All of a path up to the name by which a header in a compiler's own folders is included. */
const OWN_FOLDER = /^.*\/include\/(?:\w+-linux-\w+\/)?(?:c\+\+\/[^/]+\/(?:\w+(?:-\w+)?-linux-\w+\/)?)?/;

function foldersIn(words: readonly string[]): string[] {
  const named = words.flatMap((word, at) => {
    const joined = FOLDER_OPTION.exec(word)?.[1];
    return joined === undefined ? [] : joined || (words[at + 1] ?? []);
  });
  const inherited = FOLDER_VARIABLES.flatMap((name) => Deno.env.get(name)?.split(":") ?? []);
  return [...named, ...inherited, LOCAL_FOLDER].map((folder) => folder || ".");
}

/**
 * As the name of a fact: the folders that a command with these words searches, a blank line, and the names by which it
 * may have asked for `files`.
 */
export function searchOf({ root }: Disk, words: readonly string[], files: readonly string[]): string {
  const inFull = (path: string) => isOutside(path) && path[0] !== "/" ? canonical(root, `${root}/${path}`) : path;
  const searched = [...new Set(foldersIn(words).map((folder) => canonical(root, folder)))];
  const outers = searched.map(inFull);
  const names = files.map(inFull).flatMap((path) => [
    ...outers.filter((folder) => isWithin(path, folder)).map((folder) =>
      path.slice(folder === "." ? 0 : folder.length + 1)
    ),
    ...isSystemPath(path) && OWN_FOLDER.test(path) ? [path.replace(OWN_FOLDER, "")] : [],
  ]);
  // A name in quotes is first looked for beside the file that includes it.
  const beside = files.filter((path) => !isSystemPath(path)).map(parentOf);
  const lines = (items: string[]) => [...new Set(items)].filter((item) => /^.+$/.test(item)).sort().join("\n");
  return `${lines([...searched, ...beside])}\n\n${lines(names)}`;
}

function namesIn(disk: Disk, folder: string): ReadonlySet<string> {
  return disk.derive(`names\0${folder}`, () => {
    try {
      return new Set(disk.list(folder).map(({ name }) => name));
    } catch (error) {
      // The compiler too passes over a folder that it cannot enter.
      if (error instanceof Deno.errors.PermissionDenied) return new Set();
      throw error;
    }
  });
}

/** Each file that has one of a search's names in one of its folders, a line for each. */
export function matchesOf(disk: Disk, search: string): string {
  const [folders, names] = search.split("\n\n").map((part) => part.split("\n")) as [string[], string[]];
  // Most names are ruled out by their first part, with one listing for each folder.
  const byFirstPart = Map.groupBy(names, (name) => name.split("/", 1)[0]!);
  const matches = [];
  for (const folder of folders) {
    const present = namesIn(disk, folder);
    for (const [first, alike] of byFirstPart) {
      if (!present.has(first)) continue;
      matches.push(...alike.map((name) => childOf(folder, name)).filter((path) => disk.follow(path)?.kind === "file"));
    }
  }
  return matches.join("\n");
}

export function explainMatches(before = "", after = ""): string {
  const [old, now] = [new Set(before.split("\n")), new Set(after.split("\n"))];
  const added = [...now.difference(old)].find(Boolean);
  if (added) return `${added} is new, and may hide a header that it has read`;
  return `${[...old.difference(now)].find(Boolean)} (on its include path) is gone`;
}

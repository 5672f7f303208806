// Turns a path as ninja spells it into flow's spelling.
import { remember } from "../util/collections.ts";
import { canonical, childOf, isOutside, parentOf } from "../util/paths.ts";

/** CMake writes the build folder's path as it was typed, which may lead through a link. */
export function spellerFor(root: string): (path: string) => string {
  const folders = new Map<string, string>([["/", "/"]]);
  const isRoot = (folder: string) => {
    try {
      return Deno.realPathSync(folder) === root;
    } catch {
      return false;
    }
  };
  const inFolder = (path: string): string =>
    childOf(remember(folders, parentOf(path), spellFolder), path.slice(path.lastIndexOf("/") + 1));
  const spellFolder = (folder: string): string => {
    const spelled = inFolder(folder);
    return spelled[0] === "/" && isRoot(folder) ? "." : spelled;
  };
  return (path) => {
    if (path[0] === "/") return path === root ? "." : path === "/" ? path : inFolder(path);
    // Only a path such as ../build/x can lead back in.
    return isOutside(path) && `${path}/`.includes(root.slice(root.lastIndexOf("/")) + "/")
      ? canonical(root, path)
      : path;
  };
}

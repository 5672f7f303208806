// A Disk over files that exist only in memory.
import { Disk } from "../../lib/disk/disk.ts";
import { canonical, parentOf } from "../../lib/util/paths.ts";

/** Each entry is a file, a folder (`name/`) or a link (`name -> target`). */
export function memoryDisk(...entries) {
  const nodes = new Map([[".", { kind: "folder" }]]);
  for (const entry of entries) {
    const [path, target] = entry.replace(/\/$/, "").split(" -> ");
    nodes.set(path, { kind: target ? "link" : entry.endsWith("/") ? "folder" : "file", target });
    for (let folder = parentOf(path); !nodes.has(folder); folder = parentOf(folder)) {
      nodes.set(folder, { kind: "folder" });
    }
  }
  const find = (path, follows, depth = 0) => {
    if (path === "." || depth > 40) return depth > 40 ? undefined : path;
    const folder = find(parentOf(path), true, depth + 1);
    const here = folder && canonical("/root", `${folder}/${path.split("/").at(-1)}`);
    const { target } = nodes.get(here) ?? {};
    return target && follows ? find(canonical("/root", `${folder}/${target}`), true, depth + 1) : here;
  };
  return new Disk("/root", {
    stat(path, follows) {
      const node = nodes.get(find(path, follows));
      return node && { kind: node.kind, mode: 0o644, size: 0, mtime: 1, ctime: 1, inode: 1 };
    },
    linkTarget: (path) => nodes.get(find(path, false)).target,
    list: (folder) =>
      [...nodes].filter(([path]) => path !== "." && parentOf(path) === find(folder, true)).map(([path, { kind }]) => ({
        name: path.split("/").at(-1),
        isDirectory: kind === "folder",
        isSymlink: kind === "link",
      })),
  });
}

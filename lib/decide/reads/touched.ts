// Observations in the project's own terms: by canonical path, and without what lies outside it.
import type { Disk } from "../../disk/disk.ts";
import type { Access, Observation } from "../../process/observe/observation.ts";
import { ancestorsOf, canonical, childOf, isOutside, isWithin, parentOf } from "../../util/paths.ts";
import type { Writes } from "../../workspace/collect.ts";
import { inRepository } from "./repository.ts";

export type Touched = Map<string, Access>;

/** The order between two observations is not known, so what either has made is taken to have been made first. */
function add(touched: Touched, path: string, access: Access): void {
  const other = touched.get(path);
  if (!other || (access.write === "replace" && !other.write)) return void touched.set(path, access);
  if (other.write === "replace" && !access.write) return;
  const first = access.before === "absent" && access.write ? access : other;
  touched.set(path, {
    ...first,
    isRead: first.before !== "absent" && (access.isRead || other.isRead),
    isLookedUp: access.isLookedUp || other.isLookedUp,
    isListed: access.isListed || other.isListed,
    write: other.write === "remove" ? "remove" : access.write ?? other.write,
  });
}

/** Adds what code in flow's own process has touched. That counts outside the root too. */
export function addRecorded(touched: Touched, { root }: Disk, { accesses }: Observation): void {
  for (const [path, access] of accesses) add(touched, inRepository(root, path) ?? canonical(root, path), access);
}

/**
 * Adds what a command has touched inside the root or `otherRoots`, and, under a link's name, where such a link has led it.
 * Without `otherRoots`, the rest of the repository counts too.
 */
export function addObserved(
  touched: Touched,
  disk: Disk,
  { accesses }: Observation,
  otherRoots?: readonly string[],
): void {
  const prefix = disk.root.replace(/\/?$/, "/");
  /** By the absolute path that each leads to. */
  const links = new Map<string, string>();
  const take = (path: string, access: Access) => {
    add(touched, path, access);
    const target = access.before === "link" && !access.write ? disk.resolve(path) : ".";
    const full = isOutside(target) ? canonical("/", disk.absolute(target)).replace(/^\/?/, "/") : undefined;
    if (full && !links.has(full)) links.set(full, path);
  };
  let outside: [string, Access][] = [];
  for (const [path, access] of accesses) {
    if (path.startsWith(prefix) || path === disk.root) take(path.slice(prefix.length) || ".", access);
    else if (otherRoots?.some((root) => isWithin(path, root))) take(path, access);
    else outside.push([path, access]);
  }
  for (let followed = 0; followed < links.size;) {
    followed = links.size;
    outside = outside.filter(([path, access]) => {
      const target = [path, ...ancestorsOf(path)].find((folder) => links.has(folder));
      if (target) {
        take(links.get(target)! + path.slice(target.length), { ...access, ...target === path && { before: "link" } });
      }
      return !target;
    });
  }
  for (const [path, access] of otherRoots ? [] : outside) {
    const name = inRepository(disk.root, path);
    // The folders on the way to the root are there in any case.
    if (name && (access.isListed || !isWithin(disk.root, path))) add(touched, name, access);
  }
}

/** A path with the links among its folders followed. */
function behindLinks(disk: Disk, path: string): string {
  return canonical(disk.root, childOf(disk.resolve(parentOf(path)), path.slice(path.lastIndexOf("/") + 1)));
}

export function writesIn(disk: Disk, { accesses, usedServer, brought }: Observation): Writes {
  const realOf = (path: string) => {
    const real = behindLinks(disk, path);
    return real[0] === "/" ? real : `/${canonical("/", disk.absolute(real))}`;
  };
  const accessTo = (path: string) => accesses.get(realOf(path));
  return {
    of(path) {
      const write = accessTo(path)?.write;
      return write === "remove" ? "edit" : write;
    },
    wasFound(path) {
      const { before, write } = accessTo(path) ?? {};
      return write === "edit" && before !== "absent";
    },
    wasBrought: (path) =>
      !!brought?.size && [realOf(path), ...ancestorsOf(realOf(path))].some((one) => brought.has(one)),
    wasSeen: (path) => accessTo(path) !== undefined,
    isComplete: !usedServer,
  };
}

/**
 * Asking about a file counts as reading it, since that is all that a tool with a cache of its own does. But `go build`
 * asks about every file beside its sources, and reads all that it uses. Only git, for its stamp, may make more of them.
 */
export function forgetGlimpsesOfGo(touched: Touched, command: string, programs: readonly string[]): void {
  const isGo = /^(?:\w+=\S* )*go build [^;&|$`]*$/.test(`${command} `) &&
    !programs.some((path) => path.endsWith("/git"));
  for (const [path, { before, isRead, write }] of isGo ? touched : []) {
    const isGlimpse = before === "file" && !isRead && !write && touched.get(parentOf(path))?.isListed;
    if (isGlimpse && !/\.(?:go|[chsS]|cc|cpp|hpp|syso)$/.test(path)) touched.delete(path);
  }
}

// What code in flow's own process has touched: the buildfile as it loads, or one function step.
import { dirname, fromFileUrl, resolve } from "@std/path";
import { MOST_LINKS } from "../../util/limits.ts";
import { type Observation, type Spot, stampOf } from "./observation.ts";
import { Touches, UNREAL, type Use, type Write } from "./touches.ts";

const { lstatSync, readDirSync, readLinkSync, realPathSync, statSync } = Deno;

function spotAt(path: string, stat: typeof statSync): Spot {
  try {
    const { isFile, isDirectory, isSymlink, mtime, size, ino } = stat(path);
    if (isFile) return { path, kind: "file", stamp: stampOf({ mtime: Number(mtime), size, inode: ino ?? 0 }) };
    return { path, kind: isDirectory ? "folder" : isSymlink ? "link" : "other" };
  } catch {
    return { path, kind: "absent" };
  }
}

/** Up to the last `..`, which leads out of the folder that a link points to, and not back to where the link is. */
const CLIMB = /^.*[^./][^/]*(?:\/\.\.)+(?=\/|$)/s;

function absolute(path: string): string {
  const [climb] = CLIMB.exec(path) ?? [];
  try {
    return climb ? resolve(realPathSync(climb) + path.slice(climb.length)) : resolve(path);
  } catch {
    return resolve(path);
  }
}

/** Adds each link that the system passes on its way along a path. Gives where that ends. */
function follow(path: string, from: string, links: string[]): string {
  let place = path[0] === "/" ? "/" : from;
  for (const name of path.split("/")) {
    place = resolve(place, name);
    if (links.length < MOST_LINKS && spotAt(place, lstatSync).kind === "link") {
      links.push(place);
      place = follow(readLinkSync(place), dirname(place), links);
    }
  }
  return place;
}

/** The absolute path that an argument of a file function stands for. A descriptor stands for none. */
export function pathOf(given: unknown): string | undefined {
  if (given instanceof URL) given = given.protocol === "file:" ? fromFileUrl(given) : undefined;
  if (given instanceof Uint8Array) given = new TextDecoder().decode(given);
  const path = typeof given === "string" && given !== "" && !given.includes("\0") ? absolute(given) : "";
  return UNREAL.test(path) ? undefined : path;
}

/** Its paths are as the code has spelled them, made absolute: they may lead through links. */
export class Recording implements Observation {
  readonly #touches = new Touches();
  readonly #changedDatabases = new Set<string>();
  readonly accesses = this.#touches.accesses;
  readonly brought = this.#touches.brought;
  /** Each variable that it has asked for and not set itself, with the value that it got. */
  readonly variables = new Map<string, string | undefined>();
  /** The project's own code has gone through all the variables. */
  hasListedVariables = false;
  /** A package has. They do so to find their own settings, or to pass them on to a program. */
  hasPackageListedVariables = false;
  /** The files that it has started as Workers. */
  readonly workers = new Set<string>();
  /** It has started a program, whose reads are in no recording. */
  hasStarted = false;
  readonly programs = [];
  readonly usedServer = false;

  /** Whether something is at the path now. */
  has(given: unknown): boolean {
    return spotAt(pathOf(given) ?? "/", lstatSync).kind !== "absent";
  }

  use(given: unknown, use: Use): void {
    const path = pathOf(given);
    if (path === undefined) return;
    const spot = spotAt(path, statSync);
    this.#touches.use(spot, spot.kind === (use === "isListed" ? "folder" : "file") ? use : "isLookedUp");
    if (CLIMB.test(String(given))) this.useLinks(given);
  }

  /** The links on a path, for where the code goes on with another name for the same place. */
  useLinks(given: unknown): void {
    const links: string[] = [];
    follow(typeof given === "string" && pathOf(given) ? given : pathOf(given) ?? "/", Deno.cwd(), links);
    for (const link of links) this.use(link, "isLookedUp");
  }

  /** `isNew` tells that the call is over, and has made the path. */
  write(given: unknown, how: Write, isNew = false): void {
    const path = pathOf(given);
    if (path !== undefined) this.#touches.write(isNew ? { path, kind: "absent" } : spotAt(path, lstatSync), how);
  }

  /** A statement on an SQLite file. One that the code changes is no input, since a loader would load its rows again. */
  query(given: unknown, sql: string): void {
    const path = pathOf(given);
    if (path === undefined || this.#changedDatabases.has(path)) return;
    const isChange = /\b(?:insert|update|delete|replace\s+into|create|drop|alter)\b/i.test(sql);
    if (isChange) this.#changedDatabases.add(path);
    // While another connection is open, its commits are in the log alone.
    for (const file of [path, `${path}-wal`]) {
      if (!isChange) this.use(file, "isLookedUp");
      else if (!this.accesses.get(file)?.write) this.accesses.delete(file);
    }
  }

  move(from: unknown, to: unknown): void {
    const [source, target] = [pathOf(from), pathOf(to)];
    if (source && target) this.#touches.move(source, target);
  }

  /** A folder with all that is in it. */
  useTree(given: unknown, use: Use): void {
    const path = pathOf(given);
    if (path === undefined) return;
    if (spotAt(path, lstatSync).kind !== "folder") return this.use(path, use);
    this.use(path, "isListed");
    try {
      for (const { name, isDirectory } of readDirSync(path)) {
        if (isDirectory || use === "isRead") this.useTree(`${path}/${name}`, use);
      }
    } catch {
      // The code's own call will say so.
    }
  }
}

import { relative, resolve } from "@std/path";
import { FlowError } from "./errors.ts";

const NEEDS_NORMALIZING = /^\/|\/\/|\/$|(?:^|\/)\.\.?(?:\/|$)|\0/;

/**
 * The one spelling of a path: relative to the root, with no `.` or inner `..`. An absolute path outside the root stays
 * absolute, since it does not move with the project.
 */
export function canonical(root: string, path: string): string {
  if (typeof path !== "string" || path === "") {
    throw new FlowError(`a path must be a non-empty string, not ${Deno.inspect(path)}`);
  }
  if (!NEEDS_NORMALIZING.test(path)) return path;
  if (path.includes("\0")) throw new FlowError(`the path ${JSON.stringify(path)} holds a NUL character`);
  const full = resolve(root, path);
  const fromRoot = relative(root, full) || ".";
  return path[0] === "/" && isOutside(fromRoot) ? full : fromRoot;
}

export function isOutside(path: string): boolean {
  return path[0] === "/" || path === ".." || path.startsWith("../");
}

/** No one edits these while working on a project. */
export function isSystemPath(path: string): boolean {
  return /^\/(?:usr|bin|sbin|lib\w*|etc|opt|nix|proc|sys|dev|run|System|Library)\//.test(path);
}

export function absolute(root: string, path: string): string {
  return path[0] === "/" ? path : `${root}/${path}`;
}

/** The folder of a canonical path; "." and "/" are their own. */
export function parentOf(path: string): string {
  const slash = path.lastIndexOf("/");
  return slash < 0 ? "." : path.slice(0, slash) || "/";
}

export function childOf(folder: string, name: string): string {
  return folder === "." ? name : folder === "/" ? `/${name}` : `${folder}/${name}`;
}

/** Whether `path` is `folder` or lies in it. */
export function isWithin(path: string, folder: string): boolean {
  if (folder === ".") return !isOutside(path);
  return path.startsWith(folder) && (path.length === folder.length || path[folder.length] === "/");
}

/** The folders around a path, innermost first, without "." and "/". */
export function ancestorsOf(path: string): string[] {
  const folders = [];
  for (let slash = path.lastIndexOf("/"); slash > 0; slash = path.lastIndexOf("/", slash - 1)) {
    folders.push(path.slice(0, slash));
  }
  return folders;
}

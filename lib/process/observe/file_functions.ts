// What each file function of `Deno` and `node:fs` does with its arguments. A name stands for its `Sync` twin too.
import { resolve } from "@std/path";
import { branchesOf } from "../../util/glob.ts";
import { pathOf, type Recording } from "./recording.ts";

/** Called before the function. What it returns is called with the function's result. */
export type Meaning = (recording: Recording, ...args: unknown[]) => ((result: unknown) => void) | void;

function option(options: unknown, name: string): unknown {
  return (options as Record<string, unknown> | null | undefined)?.[name];
}

const reads: Meaning = (recording, path) => recording.use(path, "isRead");
const looks: Meaning = (recording, path) => recording.use(path, "isLookedUp");
const edits: Meaning = (recording, path) => recording.write(path, "edit");
const removes: Meaning = (recording, path) => recording.write(path, "remove");
const makesSecond: Meaning = (recording, _, path) => recording.write(path, "replace");
const makesResult: Meaning = (recording) => (path) => recording.write(path, "replace", true);

const followsLinks: Meaning = (recording, path) => {
  looks(recording, path);
  recording.useLinks(path);
};

const makesFolder: Meaning = (recording, path) => {
  if (!recording.has(path)) recording.write(path, "replace");
};

const lists: Meaning = (recording, path, options) =>
  option(options, "recursive") ? recording.useTree(path, "isListed") : recording.use(path, "isListed");

const copies: Meaning = (recording, from, to) => {
  recording.useTree(from, "isRead");
  recording.write(to, "replace");
};

const moves: Meaning = (recording, from, to) => {
  recording.move(from, to);
  copies(recording, from, to);
  recording.write(from, "remove");
};

const writes: Meaning = (recording, path, _, options) => {
  const appends = option(options, "append") || /^[ar]/.test(String(option(options, "flag") ?? ""));
  recording.write(path, appends ? "edit" : "replace");
};

const opensAsDeno: Meaning = (recording, path, options = { read: true }) => {
  if (option(options, "truncate") || option(options, "createNew")) return recording.write(path, "replace");
  if (option(options, "read")) recording.use(path, "isRead");
  if (option(options, "write") || option(options, "append")) recording.write(path, "edit");
};

const opensAsNode: Meaning = (recording, path, flags) => {
  const [WRONLY, RDWR, TRUNC] = [1, 2, Deno.build.os === "darwin" ? 0x400 : 0x200];
  const letters = typeof flags === "string" ? flags : "r";
  const options = typeof flags === "number"
    ? { read: !(flags & WRONLY), write: flags & (WRONLY | RDWR), truncate: flags & TRUNC }
    : { read: /[r+]/.test(letters), write: /[a+]/.test(letters), truncate: letters.includes("w") };
  opensAsDeno(recording, path, options);
};

const globs: Meaning = (recording, patterns, options) => {
  for (const pattern of [patterns].flat()) {
    for (const { base, segments } of branchesOf(String(pattern))) {
      const folder = resolve(pathOf(option(options, "cwd")) ?? ".", base);
      lists(recording, folder, { recursive: segments.length > 1 || segments[0]?.text === "**" });
    }
  }
};

const IN_BOTH = {
  readFile: reads,
  stat: looks,
  lstat: looks,
  writeFile: writes,
  truncate: edits,
  mkdir: makesFolder,
  symlink: makesSecond,
  link: copies,
  copyFile: copies,
  rename: moves,
};

export const DENO_FUNCTIONS: Readonly<Record<string, Meaning>> = {
  ...IN_BOTH,
  readTextFile: reads,
  readDir: lists,
  readLink: looks,
  realPath: followsLinks,
  open: opensAsDeno,
  create: writes,
  writeTextFile: writes,
  remove: removes,
  makeTempDir: makesResult,
  makeTempFile: makesResult,
};

export const NODE_FUNCTIONS: Readonly<Record<string, Meaning>> = {
  ...IN_BOTH,
  createReadStream: reads,
  openAsBlob: reads,
  readdir: lists,
  opendir: lists,
  glob: globs,
  access: looks,
  exists: looks,
  readlink: looks,
  realpath: followsLinks,
  open: opensAsNode,
  createWriteStream: (recording, path, options) => opensAsNode(recording, path, option(options, "flags") ?? "w"),
  appendFile: edits,
  cp: copies,
  rm: removes,
  rmdir: removes,
  unlink: removes,
  mkdtemp: makesResult,
};

// Stat data, and what it can and cannot tell about a change.
/** What flow needs to know of a file. Times are in milliseconds, with fractions where the system gives them. */
export interface Stat {
  readonly kind: "file" | "folder" | "link" | "other";
  /** Permission bits. */
  readonly mode: number;
  readonly size: number;
  readonly mtime: number;
  readonly ctime: number;
  readonly inode: number;
}

/** Gives undefined where there is nothing at the path, which is relative to a root or absolute. */
export type StatReader = (path: string, followLinks: boolean) => Stat | undefined;

function kindOf(mode: number): Stat["kind"] {
  const type = mode & 0o170000;
  return type === 0o100000 ? "file" : type === 0o040000 ? "folder" : type === 0o120000 ? "link" : "other";
}

export function isAbsence(error: unknown): boolean {
  const { NotFound, NotADirectory, FilesystemLoop } = Deno.errors;
  return error instanceof NotFound || error instanceof NotADirectory || error instanceof FilesystemLoop ||
    (error as { code?: string }).code === "ENAMETOOLONG";
}

function portableReader(root: string): StatReader {
  return (path, followLinks) => {
    try {
      const info = (followLinks ? Deno.statSync : Deno.lstatSync)(path[0] === "/" ? path : `${root}/${path}`);
      const [mode, mtime] = [info.mode ?? 0, info.mtime?.getTime() ?? 0];
      const ctime = info.ctime?.getTime() ?? mtime;
      return { kind: kindOf(mode), mode: mode & 0o7777, size: info.size, mtime, ctime, inode: info.ino ?? 0 };
    } catch (error) {
      if (isAbsence(error)) return undefined;
      throw error;
    }
  };
}

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const STATX_BASIC_STATS = 0x7ff;
const ENOENT = 2;

function openLibc() {
  try {
    return Deno.dlopen("libc.so.6", {
      statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
      __errno_location: { parameters: [], result: "pointer" },
    }).symbols;
  } catch {
    return null; // Another libc, or no permission for FFI.
  }
}

let libc: ReturnType<typeof openLibc> | undefined;

/** Linux's statx is quicker than Deno's stat, and gives ctime in nanoseconds where Deno gives whole seconds. */
function statxReader(root: string, portable: StatReader): StatReader {
  if (libc === undefined) libc = openLibc();
  if (!libc) return portable;
  const { statx } = libc;
  const errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc.__errno_location()!, 4));
  const result = new Uint8Array(256);
  const [words, signed] = [new Uint32Array(result.buffer), new Int32Array(result.buffer)];
  // Small numbers stay integers, which V8 keeps without a box.
  const wide = (at: number) =>
    signed[at + 1] === 0 && signed[at]! >= 0 ? signed[at]! : words[at]! + signed[at + 1]! * 2 ** 32;
  const encoder = new TextEncoder();
  const name = new Uint8Array(32 * 1024);
  const rootLength = encoder.encodeInto(`${root}/`, name).written;
  const afterRoot = name.subarray(rootLength);

  return (path, followLinks) => {
    if (path.length > 4096) return undefined;
    let length = 0;
    for (let code; length < path.length && (code = path.charCodeAt(length)) < 128; length++) afterRoot[length] = code;
    if (length < path.length) length = encoder.encodeInto(path, afterRoot).written;
    afterRoot[length] = 0;
    const flags = followLinks ? 0 : AT_SYMLINK_NOFOLLOW;
    if (statx(AT_FDCWD, path[0] === "/" ? afterRoot : name, flags, STATX_BASIC_STATS, result) !== 0) {
      return errno[0] === ENOENT ? undefined : portable(path, followLinks);
    }
    // Offsets in struct statx, in 32-bit words.
    const mode = words[7]! & 0xffff;
    return {
      kind: kindOf(mode),
      mode: mode & 0o7777,
      size: wide(10),
      mtime: wide(28) * 1000 + words[30]! / 1e6,
      ctime: wide(24) * 1000 + words[26]! / 1e6,
      inode: wide(8),
    };
  };
}

export function statReader(root: string): StatReader {
  const portable = portableReader(root);
  const mayUseFfi = Deno.build.os === "linux" && Deno.permissions.querySync({ name: "ffi" }).state === "granted";
  return mayUseFfi && !Deno.env.get("FLOW_PORTABLE_STAT") ? statxReader(root, portable) : portable;
}

/** How far apart two changes can be and still get the same ctime: a clock tick, or on coarse systems two seconds. */
export function tickOf({ ctime }: Stat): number {
  return ctime % 1000 === 0 ? 2020 : 20;
}

/**
 * Whether any change after `moment` must show in the file's stat data. A file changed just before could change again
 * within the same tick, unseen; git calls such a file "racily clean".
 */
export function isSettled(stat: Stat, moment: number): boolean {
  return stat.ctime + tickOf(stat) < moment;
}

/** Whether the file may have changed since `moment`, going by its times alone. */
export function changedSince(stat: Stat, moment: number): boolean {
  const now = Date.now() + 1;
  // The kernel's clock for files lags by up to a tick. A time in the future says nothing.
  return [stat.ctime, stat.mtime].some((time) => time > moment - 10 && time <= now);
}

export function sameStat(a: Stat | undefined, b: Stat | undefined): boolean {
  if (!a || !b) return a === b;
  return a.ctime === b.ctime && a.mtime === b.mtime && a.size === b.size && a.inode === b.inode && a.mode === b.mode;
}

export function signatureOf({ kind, size, mtime, ctime, inode }: Stat): string {
  return kind === "folder" ? kind : `${size} ${mtime} ${ctime} ${inode}`;
}

/** Whether a file has had at most its ctime changed since `signature` was taken, as by chmod or a new hard link. */
export function isUnwritten(stat: Stat, signature: string): boolean {
  const withoutCtime = (text: string) => text.replace(/ \S+( \S+)$/, "$1");
  return withoutCtime(signatureOf(stat)) === withoutCtime(signature);
}

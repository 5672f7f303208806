// The C library, as the tracer needs it. Only the tracer's own process loads this, on Linux for x86-64.
import { stampOf } from "./observation.ts";

export const { symbols: libc } = Deno.dlopen("libc.so.6", {
  __errno_location: { parameters: [], result: "pointer" },
  access: { parameters: ["buffer", "i32"], result: "i32" },
  clone: { parameters: ["usize", "usize", "i32", "usize"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  dlsym: { parameters: ["usize", "buffer"], result: "usize" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  getcontext: { parameters: ["usize"], result: "i32" },
  getxattr: { parameters: ["buffer", "buffer", "usize", "usize"], result: "i32" },
  kill: { parameters: ["i32", "i32"], result: "i32" },
  makecontext: { parameters: ["usize", "usize", "i32", "i64", "i64", "i64", "i64", "i64"], result: "void" },
  pipe2: { parameters: ["buffer", "i32"], result: "i32" },
  process_vm_readv: { parameters: ["i32", "buffer", "u32", "buffer", "u32", "u32"], result: "i32" },
  ptrace: { parameters: ["i32", "i32", "usize", "usize"], result: "i32" },
  readlink: { parameters: ["buffer", "buffer", "u32"], result: "i32" },
  signal: { parameters: ["i32", "usize"], result: "usize" },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
  usleep: { parameters: ["u32"], result: "i32" },
  waitpid: { parameters: ["i32", "buffer", "i32"], result: "i32" },
});

const errnoView = new Deno.UnsafePointerView(libc.__errno_location()!);

export function errno(): number {
  return errnoView.getInt32();
}

export const EPERM = 1;
export const EINTR = 4;
export const EACCES = 13;

const encoder = new TextEncoder();
const scratch = new Uint8Array(1 << 15);

/** The text as C takes it, in a buffer that the next call uses again. */
export function cString(text: string): Uint8Array<ArrayBuffer> {
  scratch[Math.min(encoder.encodeInto(text, scratch).written, scratch.length - 1)] = 0;
  return scratch;
}

export function addressOf(buffer: ArrayBuffer): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(buffer));
}

/** Thrown where the tracer cannot tell what a command does. The message goes on from "it". */
export class Unobservable extends Error {}

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function decodePath(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new Unobservable("uses a file whose name is not UTF-8");
  }
}

const linkTarget = new Uint8Array(4096);

export function readLink(path: string): string | undefined {
  const length = libc.readlink(cString(path), linkTarget, linkTarget.length);
  return length < 0 ? undefined : decodePath(linkTarget.subarray(0, length));
}

/** `struct statx`, in words of 32 bits. */
const status = new Uint32Array(64);

/** The type and permissions of a path, not followed if it is a link, or 0 if there is none. */
export function modeOf(path: string): number {
  const [AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS] = [0x100, 0x7ff];
  return libc.statx(0, cString(path), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, status) < 0 ? 0 : status[7]! & 0xffff;
}

/** Of the path that `modeOf` was last given. */
export function lastStamp(): string {
  const wide = (at: number) => status[at]! + (status[at + 1]! | 0) * 2 ** 32;
  return stampOf({ mtime: wide(28) * 1000 + status[30]! / 1e6, size: wide(10), inode: wide(8) });
}

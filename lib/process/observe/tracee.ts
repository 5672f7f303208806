// A thread that is stopped at a system call: its arguments, its memory, and what /proc tells about it.
import type { PathArgument } from "./calls.ts";
import { addressOf, decodePath, EACCES, EPERM, errno, libc, readLink, Unobservable } from "./libc.ts";

const PTRACE_POKEUSER = 6;
const PTRACE_GET_SYSCALL_INFO = 0x420e;
const AT_FDCWD = -100;
const PAGE = 4096;

/** `struct ptrace_syscall_info`. */
const info = new DataView(new ArrayBuffer(88));
const infoAddress = addressOf(info.buffer);
const memory = new Uint8Array(2 * PAGE);
const memoryAddress = addressOf(memory.buffer);
const [local, remote] = [new BigUint64Array(new ArrayBuffer(16)), new BigUint64Array(new ArrayBuffer(16))];

export function readProc(id: number, file: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${id}/${file}`);
  } catch {
    return ""; // It has ended.
  }
}

/** A number in /proc/<id>/status. */
export function statusOf(id: number, field: string): number {
  return Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(readProc(id, "status"))?.[1]);
}

/** Valid until the next one is made. */
export class Tracee {
  /** False if it was killed in the meantime. */
  readonly isStopped: boolean;

  constructor(readonly id: number) {
    this.isStopped = libc.ptrace(PTRACE_GET_SYSCALL_INFO, id, 88n, infoAddress) > 0;
  }

  get architecture(): number {
    return info.getUint32(4, true);
  }

  get call(): number {
    return info.getUint32(24, true);
  }

  /** At the stop after a call. */
  get hasFailed(): boolean {
    return info.getUint8(32) !== 0;
  }

  integer(argument: number): number {
    return info.getInt32(32 + 8 * argument, true);
  }

  #copy(address: bigint, into: number, length: number): boolean {
    local[0] = memoryAddress + BigInt(into);
    remote[0] = address;
    local[1] = remote[1] = BigInt(length);
    if (libc.process_vm_readv(this.id, local, 1, remote, 1, 0) === length) return true;
    if (errno() === EPERM || errno() === EACCES) throw new Unobservable("starts a program that hides its memory");
    return false; // The call will fail too.
  }

  /** The bytes that an argument points to. */
  bytes(argument: number, length: number): Uint8Array | undefined {
    const isRead = length > 0 && length <= PAGE && this.#copy(info.getBigUint64(32 + 8 * argument, true), 0, length);
    return isRead ? memory.slice(0, length) : undefined;
  }

  #text(argument: number): string | undefined {
    const address = info.getBigUint64(32 + 8 * argument, true);
    // No read crosses the end of a page, since the next may not be mapped. The first is short, as most paths are.
    for (let have = 0; have < PAGE;) {
      const length = Math.min(PAGE - (Number(address) + have) % PAGE, have === 0 ? 256 : PAGE);
      if (!this.#copy(address + BigInt(have), have, length)) return;
      const end = memory.subarray(0, have += length).indexOf(0);
      if (end >= 0) return decodePath(memory.subarray(0, end));
    }
  }

  /** The path of an open descriptor, if it is a file or a folder. */
  opened(descriptor: number): string | undefined {
    const path = readLink(`/proc/${this.id}/${descriptor === AT_FDCWD ? "cwd" : `fd/${descriptor}`}`);
    return path?.[0] === "/" ? path : undefined;
  }

  /** A path as this thread means it, made absolute. */
  absolute(path: string, folder = AT_FDCWD): string | undefined {
    if (path[0] === "/") {
      return path.replace(/^\/proc\/(?:thread-)?self(?=\/)|^\/dev(?=\/fd\/)/, `/proc/${this.id}`);
    }
    const base = this.opened(folder);
    return base && (path ? `${base}/${path}` : base);
  }

  path({ path, folder }: PathArgument): string | undefined {
    const text = this.#text(path);
    if (text === undefined || (text === "" && folder === undefined)) return;
    return this.absolute(text, folder === undefined ? AT_FDCWD : this.integer(folder));
  }

  /** Makes the call fail as one that the kernel lacks. */
  refuse(): void {
    const CALL_NUMBER = 120n; // orig_rax
    libc.ptrace(PTRACE_POKEUSER, this.id, CALL_NUMBER, 2n ** 64n - 1n);
  }
}

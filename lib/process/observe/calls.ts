// The system calls of x86-64 that the tracer stops at, and the seccomp filter that lets all others pass at full speed.

/** Which arguments hold a path, and the descriptor of the folder that it starts from. */
export interface PathArgument {
  readonly path: number;
  readonly folder?: number;
}

export type Call =
  /** `flags` is the argument with the `O_` flags; `how` the one that points to them. With neither, it is `creat`. */
  | { does: "open"; at: PathArgument; flags?: number; how?: number }
  /** `flags` is the argument with the `AT_` flags. */
  | { does: "look"; at: PathArgument; follows: boolean; flags?: number }
  | { does: "run" | "make" | "remove" | "edit"; at: PathArgument }
  | { does: "rename" | "link"; from: PathArgument; at: PathArgument; flags?: number }
  | { does: "list" | "connect" | "bind" | "ring" }
  /** `when` is a bit of the first argument. */
  | { does: "escape"; how: string; when?: number };

const plain = (path: number): PathArgument => ({ path });
const relative = (folder: number): PathArgument => ({ folder, path: folder + 1 });

const DEBUGS = "uses ptrace, as debuggers and sanitizers do";
const MOUNTS = "changes what paths mean, as containers and sandboxes do";

export const CALLS: Readonly<Record<number, Call>> = {
  2: { does: "open", at: plain(0), flags: 1 }, // open
  85: { does: "open", at: plain(0) }, // creat
  257: { does: "open", at: relative(0), flags: 2 }, // openat
  437: { does: "open", at: relative(0), how: 2 }, // openat2
  4: { does: "look", at: plain(0), follows: true }, // stat
  6: { does: "look", at: plain(0), follows: false }, // lstat
  21: { does: "look", at: plain(0), follows: true }, // access
  80: { does: "look", at: plain(0), follows: true }, // chdir
  89: { does: "look", at: plain(0), follows: false }, // readlink
  262: { does: "look", at: relative(0), follows: true, flags: 3 }, // newfstatat
  267: { does: "look", at: relative(0), follows: false }, // readlinkat
  269: { does: "look", at: relative(0), follows: true }, // faccessat
  332: { does: "look", at: relative(0), follows: true, flags: 2 }, // statx
  439: { does: "look", at: relative(0), follows: true, flags: 3 }, // faccessat2
  78: { does: "list" }, // getdents
  217: { does: "list" }, // getdents64
  59: { does: "run", at: plain(0) }, // execve
  322: { does: "run", at: relative(0) }, // execveat
  83: { does: "make", at: plain(0) }, // mkdir
  88: { does: "make", at: plain(1) }, // symlink
  133: { does: "make", at: plain(0) }, // mknod
  258: { does: "make", at: relative(0) }, // mkdirat
  259: { does: "make", at: relative(0) }, // mknodat
  266: { does: "make", at: relative(1) }, // symlinkat
  84: { does: "remove", at: plain(0) }, // rmdir
  87: { does: "remove", at: plain(0) }, // unlink
  263: { does: "remove", at: relative(0) }, // unlinkat
  76: { does: "edit", at: plain(0) }, // truncate
  82: { does: "rename", from: plain(0), at: plain(1) }, // rename
  264: { does: "rename", from: relative(0), at: relative(2) }, // renameat
  316: { does: "rename", from: relative(0), at: relative(2), flags: 4 }, // renameat2
  86: { does: "link", from: plain(0), at: plain(1) }, // link
  265: { does: "link", from: relative(0), at: relative(2) }, // linkat
  42: { does: "connect" },
  49: { does: "bind" },
  425: { does: "ring" }, // io_uring_setup
  101: { does: "escape", how: DEBUGS }, // ptrace
  56: { does: "escape", how: DEBUGS, when: 0x800000 }, // clone with CLONE_UNTRACED, LeakSanitizer's first step
  155: { does: "escape", how: MOUNTS }, // pivot_root
  161: { does: "escape", how: MOUNTS }, // chroot
  165: { does: "escape", how: MOUNTS }, // mount
  308: { does: "escape", how: MOUNTS }, // setns
  429: { does: "escape", how: MOUNTS }, // move_mount
};

export const X86_64 = 0xc000003e;
const AT_EMPTY_PATH = 0x1000;

type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

/** The filter, as the kernel takes it: classic BPF over `struct seccomp_data`. */
export function filterProgram(): ArrayBuffer {
  const [LOAD, IF_EQUAL, IF_ANY_BIT, RETURN] = [0x20, 0x15, 0x45, 0x06];
  const load = (offset: number): Instruction => [LOAD, 0, 0, offset];
  const stop: Instruction = [RETURN, 0, 0, 0x7ff00000];
  const pass: Instruction = [RETURN, 0, 0, 0x7fff0000];
  const byBit = (argument: number, bit: number, set: Instruction, clear: Instruction): Instruction[] => [
    load(16 + 8 * argument),
    [IF_ANY_BIT, 0, 1, bit],
    set,
    clear,
  ];
  const program: Instruction[] = [load(4), [IF_EQUAL, 1, 0, X86_64], stop, load(0)];
  for (const [number, call] of Object.entries(CALLS)) {
    let body = [stop];
    // This is how the C library spells fstat, which follows nearly every open.
    if (call.does === "look" && call.flags !== undefined) body = byBit(call.flags, AT_EMPTY_PATH, pass, stop);
    if (call.does === "escape" && call.when) body = byBit(0, call.when, stop, pass);
    program.push([IF_EQUAL, 0, body.length, Number(number)], ...body);
  }
  program.push(pass);
  return new Uint32Array(program.flatMap(([code, yes, no, operand]) => [code | yes << 16 | no << 24, operand])).buffer;
}
